import { batchedReads, lookUp, type Database, type Execute, type Lookup } from '#database/internal';
import { FrameworkError, type Batcher } from '#messaging/internal';

/** What a command with an idempotency key came to. */
export interface Outcome {
  readonly key: string;
  /** Tells the request from others that reuse its key. */
  readonly fingerprint: string;
  /** JSON text. */
  readonly outcome: string;
  /** Of the last event that was stored with it or, if none, that its command read. */
  readonly position: number;
}

/** An outcome to store with an append. */
export interface NewOutcome extends Outcome {
  /** How long it is kept. Without this, until it is released. */
  readonly ttlMs: number | undefined;
  /** A second key to keep it under. @internal */
  readonly alias?: string | undefined;
}

/** Thrown by an append whose key has an outcome already. Nothing was stored. */
export class KeyTaken extends FrameworkError {
  constructor() {
    super('concurrency-conflict', 'Another request with this idempotency key came first.');
  }
}

const KEYS_PER_BATCH = 1000;
const UNEXPIRED: Lookup = {
  table: 'command_outcomes',
  keyColumn: 'key',
  text: `select key, fingerprint, outcome::text, position from command_outcomes
         where key = any ($1) and expires_at > now()`,
};

/** The outcomes that appends have stored. */
export class Outcomes {
  readonly #database: Database;
  readonly #lookups: Batcher<string, Outcome | undefined>;
  /** Where a purge that reached its limit stopped, as text. */
  #purgedUpTo: string | null = null;

  constructor(database: Database) {
    this.#database = database;
    this.#lookups = batchedReads((keys) => lookUp<Outcome>(database.pool.read, UNEXPIRED, keys), {
      mostPerBatch: KEYS_PER_BATCH,
    });
  }

  find(key: string): Promise<Outcome | undefined> {
    return this.#lookups.submit(key);
  }

  /** Lets outcomes that were kept until released expire after `ttlMs`. */
  async release(execute: Execute, keys: readonly string[], ttlMs: number): Promise<void> {
    if (keys.length === 0) return;
    await execute(
      `update command_outcomes set expires_at = now() + $2 * interval '1 millisecond'
       where key = any ($1)`,
      [keys, ttlMs],
    );
  }

  /** Deletes up to `limit` expired outcomes, and says how many. */
  async purge(limit: number): Promise<number> {
    // It goes on from where it stopped: while any session holds an old snapshot, the index keeps the
    // entries of deleted rows, and each purge would step over those of all before it.
    const { rows } = await this.#database.pool.write<{ count: number; last: string | null }>(
      `with purged as (
         delete from command_outcomes where key = any (array(
           select key from command_outcomes
           where expires_at >= coalesce($2::timestamptz, '-infinity') and expires_at < now()
           order by expires_at limit $1 for update skip locked))
         returning expires_at)
       select count(*), to_json(max(expires_at)) as last from purged`,
      [limit, this.#purgedUpTo],
    );
    const { count = 0, last = null } = rows[0] ?? {};
    this.#purgedUpTo = count === limit ? last : null;
    return count;
  }
}
