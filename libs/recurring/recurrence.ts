import type { Database } from '#database';
import type { Units } from '#event-store';
import { backgroundMessage, Loop, withMetadata, type UnitOfWork } from '#messaging/internal';
import type { Scheduler } from '#scheduling';
import type { Telemetry } from '#telemetry';
import type { Recurring } from './definition.ts';

/**
 * With nothing due, a node looks this often, and keeps `done_until` this far behind the present. So
 * a release with another cron expression starts from about now, and not from the last occurrence.
 */
const IDLE_MS = 60_000;
const SHORTEST_WAIT_MS = 20;
const LONGEST_WAIT_MS = 5000;

/** What a recurrence works with. */
export interface RecurrenceParts {
  readonly database: Database;
  readonly units: Units;
  readonly scheduler: Scheduler;
  readonly telemetry: Telemetry;
  /** Resolves when these read models have all that the log has now. It throws if that takes long. */
  readonly caughtUp: (reads: readonly string[]) => Promise<unknown>;
}

interface Row {
  readonly now: Date;
  readonly doneUntil: Date;
  readonly messageId: string | null;
}

/** What one look at a recurrence has found. */
export interface RecurrenceState {
  readonly now: Date;
  /** The first occurrence that is not yet scheduled. */
  readonly next: Date | undefined;
  /** The one before it has yet to be handled. */
  readonly isWaiting: boolean;
}

/**
 * Hands one recurring command's occurrences to the scheduler, one at a time and in order. Any number
 * of nodes can: each occurrence is scheduled in the transaction that moves `done_until` past it.
 */
export class Recurrence {
  readonly #definition: Recurring;
  readonly #parts: RecurrenceParts;
  readonly #loop: Loop;
  #waitMs = SHORTEST_WAIT_MS;

  constructor(definition: Recurring, parts: RecurrenceParts) {
    this.#definition = definition;
    this.#parts = parts;
    const { log, metrics } = parts.telemetry;
    const help = 'Tries to schedule a recurring command that have failed.';
    const failures = metrics.counter('myelin_recurring_failures', help, ['recurring']);
    const recurring = definition.name;
    // The counter starts at zero, or Prometheus's rate() would miss its first increase.
    failures.inc({ recurring }, 0);
    this.#loop = new Loop({
      round: async () => this.#restAfter(await this.scheduleNext()),
      onError(err) {
        failures.inc({ recurring });
        log.error({ err, recurring }, 'A recurring command cannot be scheduled.');
      },
      backoff: { firstMs: 500, maxMs: IDLE_MS },
    });
  }

  /** Resolves once every later occurrence is sure to be sent, though the service stops at once. */
  async start(): Promise<void> {
    await this.#parts.database.pool.write(
      `insert into myelin_recurrences (name, done_until) values ($1, coalesce($2, now()))
       on conflict do nothing`,
      [this.#definition.name, this.#testTime],
    );
    this.#loop.start();
  }

  stop(): Promise<void> {
    return this.#loop.stop();
  }

  /** Schedules the next occurrence, if it is due and the one before it has been handled. */
  async scheduleNext(): Promise<RecurrenceState> {
    const { reads } = this.#definition;
    const state = await this.#look(() => reads.length === 0);
    if (reads.length === 0 || state.isWaiting || !state.next || state.next > state.now)
      return state;
    // Outside the transaction, which would hold a connection and keep the other nodes waiting.
    await this.#parts.caughtUp(reads);
    // Another node may have sent that occurrence meanwhile. The next one needs a wait of its own.
    return this.#look((first) => first.getTime() === state.next?.getTime());
  }

  #look(maySchedule: (first: Date) => boolean): Promise<RecurrenceState> {
    const { name, next, missed } = this.#definition;
    const { database, units, scheduler } = this.#parts;
    return units.run(backgroundMessage(name), async (unit) => {
      const execute = database.executeIn(unit);
      // A test may set its clock back before anything has been sent. Otherwise `done_until` only rises.
      const { rows } = await execute<Row>(
        `insert into myelin_recurrences as r (name, done_until) values ($1, coalesce($2, now()))
         on conflict (name) do update set done_until =
           case when r.message_id is null then least(r.done_until, $2) else r.done_until end
         returning coalesce($2, now()) as now, done_until as "doneUntil", message_id as "messageId"`,
        [name, this.#testTime],
      );
      const { now, doneUntil, messageId } = rows[0] as Row;
      const first = next(doneUntil);
      if (!first || first > now) {
        await execute(
          'update myelin_recurrences set done_until = $2 where name = $1 and done_until < $2',
          [name, new Date(now.getTime() - IDLE_MS)],
        );
        return { now, next: first, isWaiting: false };
      }
      if (messageId && (await scheduler.holds(messageId, execute))) {
        return { now, next: first, isWaiting: true };
      }
      if (!maySchedule(first)) return { now, next: first, isWaiting: false };
      const occurrence = missed === 'latest' ? latestOf(next, first, now) : first;
      await execute(
        'update myelin_recurrences set done_until = $2, message_id = $3 where name = $1',
        [name, occurrence, this.#schedule(unit, occurrence)],
      );
      return { now, next: next(occurrence), isWaiting: false };
    });
  }

  #schedule(unit: UnitOfWork, occurrence: Date): string {
    const { name, command } = this.#definition;
    const sent = withMetadata(command(new Date(occurrence)), {
      recurring: name,
      occurrence: occurrence.toISOString(),
    });
    return this.#parts.scheduler.timetable.schedule(unit, sent, { at: occurrence });
  }

  #restAfter({ now, next, isWaiting }: RecurrenceState): number {
    this.#waitMs = isWaiting ? Math.min(this.#waitMs * 2, LONGEST_WAIT_MS) : SHORTEST_WAIT_MS;
    const untilNext = next ? next.getTime() - now.getTime() : IDLE_MS;
    return Math.max(this.#waitMs, Math.min(untilNext, IDLE_MS));
  }

  get #testTime(): Date | null {
    return this.#parts.units.surroundings.clock?.now() ?? null;
  }
}

/** The last occurrence up to `now`. It halves the range, since millions may lie in it. */
function latestOf(next: Recurring['next'], first: Date, now: Date): Date {
  let latest = first;
  for (let noneAfter = now.getTime(); noneAfter - latest.getTime() >= 1000;) {
    const middle = Math.floor((latest.getTime() + noneAfter) / 2);
    const found = next(new Date(middle));
    if (found && found <= now) latest = found;
    else noneAfter = middle;
  }
  return latest;
}
