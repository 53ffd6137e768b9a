import { delayAfter, Loop, pause } from '#messaging/internal';
import type { Database } from '../database.ts';
import { sqlStateOf } from '../errors.ts';

/** How long one try waits for a lock. Requests that need the table queue behind it meanwhile. */
export const LOCK_TIMEOUT_MS = 200;

const BETWEEN_TRIES = { firstMs: 400, maxMs: 2000 };
const WATCH_MS = 100;
const REPEAT_WARNING_MS = 10_000;

// A role sees the state and the start of other roles' sessions only if it has pg_read_all_stats.
const BLOCKERS = `
  select blocker.pid, blocker.usename as "user", blocker.application_name as application,
         blocker.state, round(date_part('epoch', now() - blocker.xact_start)) as seconds,
         (select relation::regclass::text from pg_locks
          where pid = waiter.pid and not granted limit 1) as "table"
  from pg_stat_activity waiter
  join pg_stat_activity blocker on blocker.pid = any (pg_blocking_pids(waiter.pid))
  where waiter.application_name = $1 and waiter.wait_event_type = 'Lock'`;

interface Blocker {
  readonly pid: number;
  readonly user: string | null;
  readonly application: string;
  readonly state: string | null;
  readonly seconds: number | null;
  readonly table: string | null;
}

/** Whether a statement gave up waiting for a lock, or lost a deadlock. */
export function isLockNotGranted(error: unknown): boolean {
  return /^(55P03|40P01)$/.test(sqlStateOf(error) ?? '');
}

/** Runs `attempt` until it gets its locks, and leaves the tables to others between tries. */
export async function inShortTries<Result>(attempt: () => Promise<Result>): Promise<Result> {
  for (let tries = 1; ; tries++) {
    try {
      return await attempt();
    } catch (error) {
      if (!isLockNotGranted(error)) throw error;
      await pause(delayAfter(tries, BETWEEN_TRIES));
    }
  }
}

/** Logs the sessions that block the one whose `application_name` is `session`, until stopped. */
export function watchBlockers(
  { control, log }: Database,
  migration: string,
  session: string,
): Loop {
  const warnedAt = new Map<number, number>();
  async function round(): Promise<number> {
    const { rows } = await control.read<Blocker>(BLOCKERS, [session]);
    for (const blocker of rows) {
      if (Date.now() - (warnedAt.get(blocker.pid) ?? 0) < REPEAT_WARNING_MS) continue;
      warnedAt.set(blocker.pid, Date.now());
      log.warn(
        { migration, blocker },
        `The migration ${migration} waits for ${describe(blocker)}.`,
      );
    }
    return WATCH_MS;
  }
  // A database that cannot be asked fails the migration itself, which reports it.
  return new Loop({ round, onError: () => undefined }).start();
}

function describe({ pid, user, application, seconds, table }: Blocker): string {
  const facts = [user, application, seconds !== null && `in a transaction for ${seconds} s`];
  const session = `the session with pid ${pid} (${facts.filter(Boolean).join(', ')})`;
  return table ? `${session}, which has a lock on ${table}` : session;
}
