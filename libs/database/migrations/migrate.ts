import { randomUUID } from 'node:crypto';
import { messageOf, pause } from '#messaging/internal';
import type { Database } from '../database.ts';
import { rootCauseOf } from '../errors.ts';
import { kyselyOver } from '../kysely.ts';
import type { Execute } from '../transaction.ts';
import { withAutocommit } from './autocommit.ts';
import { addToHistory, createHistory, forgetBegunIndexes, readHistory } from './history.ts';
import { inShortTries, isLockNotGranted, LOCK_TIMEOUT_MS, watchBlockers } from './lock-waits.ts';
import { inOrder, refusal, type Migration, type MigrationSet } from './migration.ts';

const TURN_TIMEOUT_MS = 100;
const TRIES_BEFORE_WARNING = 25;

/** What `migrate` found. Each migration is named `set/name`. */
export interface MigrationReport {
  readonly applied: readonly string[];
  /** In the database, but unknown to this release: a newer one has been here. */
  readonly newer: readonly string[];
}

/**
 * Applies the missing migrations, each in a transaction of its own, so that a history gives the same
 * result at once as release by release. Any number of nodes may call it together. With `apply` false
 * it changes nothing, and throws if any is missing.
 */
export async function migrate(
  database: Database,
  sets: readonly MigrationSet[],
  { apply = true }: { apply?: boolean } = {},
): Promise<MigrationReport> {
  const { missing, newer } = await compareMigrations(database, sets);
  const applied: string[] = [];
  for (const [name, { up, transaction, breaking = false }] of missing) {
    if (!apply) throw refusal(`The database lacks the migration ${name}. Run migrate first.`);
    const isApplied = await applyOnce(database, name, {
      transaction,
      isDone: async (execute) => (await readHistory(execute, database.options.schema)).has(name),
      up: (execute) => up(kyselyOver(execute)),
      record: (execute) => addToHistory(execute, name, breaking),
    });
    if (isApplied) applied.push(name);
  }
  return { applied, newer };
}

/** What the database lacks, and what it has besides. Throws if this release cannot work with it. */
export async function compareMigrations(
  { pool, options }: Database,
  sets: readonly MigrationSet[],
): Promise<{ missing: Map<string, Migration>; newer: string[] }> {
  const known = inOrder(sets);
  const history = await pool.transaction((execute) => readHistory(execute, options.schema), 0);
  const newer = [...history.keys()].filter((name) => !known.has(name));
  const breaking = newer.find((name) => history.get(name));
  if (breaking) {
    throw refusal(`A newer release applied the breaking migration ${breaking}. Run that release.`);
  }
  return { missing: new Map([...known].filter(([name]) => !history.has(name))), newer };
}

/** A change to the schema that can tell by itself whether it has been made. */
export interface SchemaChange {
  readonly isDone: (execute: Execute) => Promise<boolean>;
  readonly up: (execute: Execute) => Promise<unknown>;
  /** As a migration's. */
  readonly transaction?: boolean | undefined;
  /** Commits with the end of its turn. */
  readonly record?: (execute: Execute) => Promise<void>;
}

/** Makes a change as it would a migration, and says whether it has. With `apply` false it throws instead. */
export async function changeSchema(
  database: Database,
  name: string,
  apply: boolean,
  change: SchemaChange,
): Promise<boolean> {
  if (await change.isDone(database.pool.read)) return false;
  if (!apply) throw refusal(`The database lacks the ${name}. Run migrate first.`);
  return applyOnce(database, `of the ${name}`, change);
}

/** False if another node has made the change meanwhile. */
async function applyOnce(database: Database, name: string, change: SchemaChange): Promise<boolean> {
  const { options } = database;
  const { isDone, up, record, transaction = true } = change;
  const session = `myelin migration ${randomUUID()}`;

  async function attempt(execute: Execute): Promise<boolean> {
    if (await isDone(execute)) return false;
    // A statement without parameters also ends the snapshot of the one before it, for which a
    // concurrent index build on another connection would wait.
    await execute(`set local lock_timeout = ${LOCK_TIMEOUT_MS}`);
    if (transaction) {
      await createHistory(execute, options.schema);
      await execute(`set local application_name = '${session}'`);
      await up(execute);
    } else {
      await withAutocommit(options, session, up);
      await forgetBegunIndexes(execute);
    }
    await record?.(execute);
    return true;
  }

  const watcher = watchBlockers(database, name, session);
  try {
    if (transaction) return await inShortTries(() => inTurn(database, 'migrations', name, attempt));
    // Statements on another connection need the schema to be committed.
    await inTurn(database, 'migrations', name, (execute) => createHistory(execute, options.schema));
    // Not under the first lock: a starting node of format version 1 blocks on that one, and holds a
    // snapshot meanwhile. An index build would wait for the snapshot, and so for itself.
    return await inShortTries(() => inTurn(database, 'concurrent migrations', name, attempt));
  } catch (cause) {
    throw refusal(`The migration ${name} failed: ${messageOf(rootCauseOf(cause))}`, cause);
  } finally {
    await watcher.stop();
  }
}

/**
 * Runs `work` in a transaction that holds a lock. It waits for the lock in short tries, since a
 * statement that waits holds a snapshot, for which the holder's index build would wait in turn.
 */
async function inTurn<Result>(
  { pool, options, log }: Database,
  lock: string,
  migration: string,
  work: (execute: Execute) => Promise<Result>,
): Promise<Result> {
  for (let tries = 1; ; tries++) {
    let hasTurn = false;
    try {
      return await pool.transaction(async (execute) => {
        await execute(`set local lock_timeout = ${TURN_TIMEOUT_MS}`);
        await execute('select pg_advisory_xact_lock(hashtext($1), hashtext($2))', [
          lock,
          options.schema,
        ]);
        hasTurn = true;
        return work(execute);
      }, 0);
    } catch (error) {
      if (hasTurn || !isLockNotGranted(error)) throw error;
    }
    if (tries === TRIES_BEFORE_WARNING) {
      log.warn({ migration }, `The migration ${migration} waits for another node that migrates.`);
    }
    await pause(TURN_TIMEOUT_MS);
  }
}
