import { randomBytes } from 'node:crypto';
import { batchedReads, type Database, type Execute } from '#database/internal';
import type { NewKey } from '#event-store/internal';
import type { Batcher, UnitOfWork } from '#messaging/internal';
import { decrypt, encrypt, KEY_BYTES } from './cipher.ts';
import type { WrappingKey, WrappingKeys } from './wrapping-keys.ts';

/** A key that encrypts one subject's data. */
export interface SubjectKey {
  readonly id: string;
  /** Throws if the stored key is damaged. */
  readonly bytes: () => Uint8Array;
}

/** What the store has for a subject: its keys, which may be none yet, or that it has been erased. */
export type Keys = readonly SubjectKey[] | 'erased';

interface Row {
  readonly subject: string;
  readonly id: string;
  readonly wrapping_key: number | null;
  readonly wrapped: Buffer;
}

const ID_BYTES = 9;
const REWRAPPED_AT_ONCE = 1000;

/**
 * The table of subjects' keys. They are fetched for each use and never cached. So an erasure holds on
 * every node from its commit, whatever that node has missed.
 */
export class SubjectKeys {
  readonly #database: Database;
  readonly #wrapping: WrappingKeys;
  readonly #lookups: Batcher<readonly string[], ReadonlyMap<string, Keys>>;

  constructor(database: Database, wrapping: WrappingKeys) {
    this.#database = database;
    this.#wrapping = wrapping;
    this.#lookups = batchedReads<readonly string[], ReadonlyMap<string, Keys>>(async (all) => {
      const found = await this.#fetch(all.flat(), database.pool.read);
      return all.map(() => found);
    });
  }

  /** A subject with no key has no entry. Lookups of units that hold no connection share a statement. */
  of(subjects: readonly string[], unit?: UnitOfWork): Promise<ReadonlyMap<string, Keys>> {
    if (!unit || unit.failed) return this.#lookups.submit(subjects);
    if (this.#database.openedBy(unit)) return this.#fetch(subjects, this.#database.readIn(unit));
    return this.#database.transactionOf(unit).holdBack(this.#lookups.submit(subjects));
  }

  /** A new key, and the row that stores it. */
  make(
    subject: string,
    wrapping: WrappingKey,
    id = randomBytes(ID_BYTES).toString('base64url'),
  ): [SubjectKey, NewKey] {
    const bytes = randomBytes(KEY_BYTES);
    const wrapped = encrypt(wrapping.key, bytes, contextOf({ subject, id })).toString('base64');
    return [
      { id, bytes: () => bytes },
      { subject, id, wrapping_key: wrapping.number, wrapped },
    ];
  }

  /** Stores a key outside of any append, unless its id is taken. */
  async add({ subject, id, wrapping_key, wrapped }: NewKey): Promise<void> {
    await this.#database.pool.write(
      `insert into myelin_subject_keys values ($1, $2, $3, decode($4, 'base64')) on conflict do nothing`,
      [subject, id, wrapping_key, wrapped],
    );
  }

  /** Leaves a subject with only the row that says it has been erased. */
  async destroy(subject: string, execute: Execute): Promise<void> {
    await execute(
      `with destroyed as (delete from myelin_subject_keys where subject = $1 and wrapped is not null)
       insert into myelin_subject_keys (subject, id) values ($1, '') on conflict do nothing`,
      [subject],
    );
  }

  /** Moves some keys from earlier wrapping keys to this one, and says how many. */
  async rewrap(to: WrappingKey): Promise<number> {
    const { read, write } = this.#database.pool;
    const { rows } = await read<Row>(
      `select * from myelin_subject_keys where wrapping_key < $1 order by wrapping_key limit ${REWRAPPED_AT_ONCE}`,
      [to.number],
    );
    const moved: object[] = [];
    for (const row of rows) {
      const { subject, id } = row;
      const key = keyIn(row, await this.#wrapping.numbered(row.wrapping_key as number, read));
      moved.push({
        subject,
        id,
        wrapped: encrypt(to.key, key.bytes(), contextOf(row)).toString('base64'),
      });
    }
    if (moved.length === 0) return 0;
    // An update, so that a key which has been destroyed meanwhile stays so.
    await write(
      `update myelin_subject_keys k set wrapping_key = $2, wrapped = decode(m.wrapped, 'base64')
       from json_to_recordset($1) as m(subject text, id text, wrapped text)
       where (k.subject, k.id) = (m.subject, m.id) and k.wrapping_key < $2`,
      [JSON.stringify(moved), to.number],
    );
    return moved.length;
  }

  async #fetch(subjects: readonly string[], execute: Execute): Promise<Map<string, Keys>> {
    // "offset 0" has each subject looked up by the index, where a join might read the whole table.
    const { rows } = await execute<Row>(
      `select k.* from unnest($1::text[]) wanted,
         lateral (select * from myelin_subject_keys where subject = wanted offset 0) k`,
      [[...new Set(subjects)]],
    );
    const wrappings = new Map<number | null, WrappingKey>();
    for (const number of new Set(rows.map((row) => row.wrapping_key))) {
      if (number !== null) wrappings.set(number, await this.#wrapping.numbered(number, execute));
    }
    const found = new Map<string, Keys>();
    for (const row of rows) {
      const [wrapping, others = []] = [wrappings.get(row.wrapping_key), found.get(row.subject)];
      found.set(
        row.subject,
        wrapping && others !== 'erased' ? [...others, keyIn(row, wrapping)] : 'erased',
      );
    }
    return found;
  }
}

/** The key that encrypts a subject's new data. */
export function firstOf(keys: Keys | undefined): SubjectKey | undefined {
  return keys === 'erased' ? undefined : keys?.[0];
}

function contextOf({ subject, id }: Pick<Row, 'subject' | 'id'>): string {
  return `${id} ${subject}`;
}

function keyIn(row: Row, wrapping: WrappingKey): SubjectKey {
  let bytes: Uint8Array | undefined;
  const unwrap = () => {
    try {
      return decrypt(wrapping.key, row.wrapped, contextOf(row));
    } catch (cause) {
      throw new Error(`The key of the subject ${row.subject} is damaged.`, { cause });
    }
  };
  return { id: row.id, bytes: () => (bytes ??= unwrap()) };
}
