import { randomBytes } from 'node:crypto';
import type { Execute } from '#database/internal';
import { bounded, messageOf, unavailable } from '#messaging/internal';
import { KEY_BYTES } from './cipher.ts';
import { noMasterKey, type MasterKey } from './master-key.ts';

const MASTER_TIMEOUT_MS = 5000;

/** A key that wraps subjects' keys. */
export interface WrappingKey {
  readonly number: number;
  readonly master: string;
  readonly key: Uint8Array;
}

/** A master key that the store has had, as an operator sees it. */
export interface MasterKeyStatus {
  readonly id: string;
  /** Some subject's key still needs it. */
  readonly inUse: boolean;
  /** This node has it. */
  readonly given: boolean;
}

interface Row {
  readonly number: number;
  readonly master: string;
  readonly wrapped: Buffer;
}

/**
 * The store has a wrapping key for each master key, so that a key service is asked once and not for each
 * subject. A later one has a higher number, and keys only ever move to a higher one.
 */
export class WrappingKeys {
  readonly #masters: readonly MasterKey[];
  readonly #unwrapped = new Map<number, WrappingKey>();
  #current: WrappingKey | undefined;

  constructor(masters: readonly MasterKey[]) {
    this.#masters = masters;
  }

  /** The one that wraps new keys. */
  async current(execute: Execute): Promise<WrappingKey> {
    return this.#current ?? this.refresh(execute);
  }

  /** Finds the latest that this node can unwrap. With `write`, its first master key gets one if it has none. */
  async refresh(execute: Execute, write?: Execute): Promise<WrappingKey> {
    const [first = noMasterKey] = this.#masters;
    let rows = await rowsOf(execute);
    while (write && !rows.some(({ master }) => master === first.id)) {
      const wrapped = await ask(first, () => first.wrap(randomBytes(KEY_BYTES)));
      await write(
        `insert into myelin_wrapping_keys (number, master, wrapped)
         select coalesce(max(number), 0) + 1, $1, $2 from myelin_wrapping_keys on conflict do nothing`,
        [first.id, wrapped],
      );
      rows = await rowsOf(execute);
    }
    const latest = rows.findLast(({ master }) => this.#masters.some(({ id }) => id === master));
    if (!latest)
      throw unavailable(
        'master-key',
        `The master key ${first.id} has not been used with this store yet.`,
      );
    return (this.#current = await this.#unwrap(latest));
  }

  /** Throws `unavailable` if this node lacks its master key, or that does not answer. */
  async numbered(number: number, execute: Execute): Promise<WrappingKey> {
    const known = this.#unwrapped.get(number);
    if (known) return known;
    const row = (await rowsOf(execute)).find((one) => one.number === number);
    if (row) return this.#unwrap(row);
    throw unavailable(
      'master-key',
      `The wrapping key ${number} is missing from myelin_wrapping_keys.`,
    );
  }

  /** Oldest first. */
  async statuses(execute: Execute): Promise<(MasterKeyStatus & { readonly number: number })[]> {
    const { rows } = await execute<{ number: number; id: string; inUse: boolean }>(
      `select number, master as id, coalesce(number = (
         select min(wrapping_key) from myelin_subject_keys where wrapping_key >= number), false) as "inUse"
       from myelin_wrapping_keys order by number`,
    );
    return rows.map((row) => ({ ...row, given: this.#masterOf(row.id) !== undefined }));
  }

  async #unwrap({ number, master: id, wrapped }: Row): Promise<WrappingKey> {
    let known = this.#unwrapped.get(number);
    if (known) return known;
    const master = this.#masterOf(id);
    if (!master) {
      const given = this.#masters.map((one) => one.id).join(', ');
      const message = `Personal data needs the master key ${id}, and this node has: ${given}. Correct MYELIN_MASTER_KEYS.`;
      throw unavailable('master-key', message);
    }
    known = { number, master: id, key: await ask(master, () => master.unwrap(wrapped)) };
    this.#unwrapped.set(number, known);
    return known;
  }

  #masterOf(id: string): MasterKey | undefined {
    return [...this.#masters, noMasterKey].find((one) => one.id === id);
  }
}

async function rowsOf(execute: Execute): Promise<Row[]> {
  return (
    await execute<Row>('select number, master, wrapped from myelin_wrapping_keys order by number')
  ).rows;
}

async function ask({ id }: MasterKey, call: () => Promise<Uint8Array>): Promise<Uint8Array> {
  try {
    return await bounded(async () => await call(), 'It', { timeoutMs: MASTER_TIMEOUT_MS });
  } catch (cause) {
    throw unavailable('master-key', `The master key ${id} has failed. ${messageOf(cause)}`, cause);
  }
}
