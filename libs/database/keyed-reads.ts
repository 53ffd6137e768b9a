import type { Batcher } from '#messaging/internal';
import { batchedReads } from './batched-reads.ts';
import type { Pool } from './pool.ts';
import type { Execute } from './transaction.ts';

/** A row as a lookup selects it. */
export type KeyedRow = Readonly<Record<string, unknown>>;

/** How to find a table's rows by their keys. */
export interface Lookup {
  readonly table: string;
  /** Takes an array of keys as `$1`. */
  readonly text: string;
  /** The selected column that has each row's key, as text. */
  readonly keyColumn: string;
}

/** The row of each key, in the order of the keys. */
export async function lookUp<Row = KeyedRow>(
  execute: Execute,
  { text, keyColumn }: Lookup,
  keys: readonly string[],
): Promise<(Row | undefined)[]> {
  const { rows } = await execute<Row & KeyedRow>(text, [keys]);
  const byKey = new Map(rows.map((row) => [row[keyColumn] as string, row]));
  return keys.map((key) => byKey.get(key));
}

/** Lets the reads of one table that wait at the same time share a statement. */
export class KeyedReads {
  readonly #pool: Pool;
  readonly #batchers = new WeakMap<Lookup, Batcher<string, KeyedRow | undefined>>();

  constructor(pool: Pool) {
    this.#pool = pool;
  }

  read(lookup: Lookup, key: string): Promise<KeyedRow | undefined> {
    let batcher = this.#batchers.get(lookup);
    if (!batcher) {
      // Each table has its own share of the pool, so one that is locked holds up no other.
      const read = this.#pool.readFor(`rows of ${lookup.table}`);
      batcher = batchedReads((keys) => lookUp(read, lookup, keys));
      this.#batchers.set(lookup, batcher);
    }
    return batcher.submit(key);
  }
}
