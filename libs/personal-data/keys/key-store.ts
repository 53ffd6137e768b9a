import { createHmac } from 'node:crypto';
import type { Database } from '#database';
import { FrameworkError, Loop, unavailable } from '#messaging/internal';
import type { MasterKey } from './master-key.ts';
import { firstOf, SubjectKeys } from './subject-keys.ts';
import { WrappingKeys, type MasterKeyStatus } from './wrapping-keys.ts';

/** The key of hashed tags is kept and rewrapped like a subject's, under an id that no subject can have. */
const TAG_KEY = { subject: '', id: 'tags' };
const REWRAP_EVERY_MS = 10_000;

/** A store's keys: it unlocks them at start, and moves them to a new master key while it serves. */
export class KeyStore {
  readonly subjects: SubjectKeys;
  readonly #database: Database;
  readonly wrapping: WrappingKeys;
  readonly #rewrapping: Loop;
  #tagKey: Uint8Array | undefined;

  constructor(database: Database, masters: readonly MasterKey[]) {
    this.#database = database;
    this.wrapping = new WrappingKeys(masters);
    this.subjects = new SubjectKeys(database, this.wrapping);
    this.#rewrapping = new Loop({
      round: async () =>
        (await this.subjects.rewrap(await this.wrapping.refresh(database.pool.read))) > 0
          ? 0
          : REWRAP_EVERY_MS,
      onError: (err) =>
        database.log.warn({ err }, 'Keys could not be moved to the new master key.'),
      backoff: { firstMs: REWRAP_EVERY_MS, maxMs: REWRAP_EVERY_MS },
    });
  }

  /** Throws unless this node can unwrap every key, and reads the key of tags. It changes nothing. */
  async unlock(): Promise<void> {
    const { read } = this.#database.pool;
    for (const { number, inUse } of await this.wrapping.statuses(read)) {
      if (inUse) await this.wrapping.numbered(number, read);
    }
    const keys = (await this.subjects.of([TAG_KEY.subject])).get(TAG_KEY.subject);
    try {
      this.#tagKey = firstOf(keys)?.bytes();
    } catch (cause) {
      throw unavailable(
        'master-key',
        'What the master key has unwrapped does not open the stored keys.',
        cause,
      );
    }
  }

  /** Makes what a new store or a new master key lacks, and starts to move keys to that. Gives its id. */
  async start(): Promise<string> {
    const { read, write } = this.#database.pool;
    // First, so that a wrong master key leaves no trace.
    await this.unlock();
    const current = await this.wrapping.refresh(read, write);
    if (!this.#tagKey)
      await this.subjects
        .add(this.subjects.make(TAG_KEY.subject, current, TAG_KEY.id)[1])
        .then(() => this.unlock());
    this.#rewrapping.start();
    return current.master;
  }

  stop(): Promise<void> {
    return this.#rewrapping.stop();
  }

  async masterKeys(): Promise<MasterKeyStatus[]> {
    return (await this.wrapping.statuses(this.#database.pool.read)).map(
      ({ number: _, ...status }) => status,
    );
  }

  /** A tag from `hashed`, as it is stored. */
  keyed(tag: string): string {
    const key = tag.slice(0, tag.indexOf(':'));
    if (this.#tagKey)
      return `${key}:${createHmac('sha256', this.#tagKey).update(tag).digest('base64url')}`;
    const message = `The ${key} tag holds a control character, or is hashed in a service that has no key for that. One that marks a field as personal makes it at start.`;
    throw new FrameworkError('invalid-request', message);
  }
}
