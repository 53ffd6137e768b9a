import type { Database } from '#database';
import { Decision } from '#event-store/internal';
import {
  defineResource,
  subjectOf,
  type PersonalField,
  type UnitOfWork,
} from '#messaging/internal';
import type { KeyStore } from './key-store.ts';
import { firstOf, type Keys, type SubjectKey } from './subject-keys.ts';

const keyrings = defineResource<Map<string, Keys>>('keys of subjects');

/** The keys that each unit of work encrypts with. One that it has made is nowhere else until it commits. */
export class Keyrings {
  readonly #database: Database;
  readonly #keys: KeyStore;

  constructor(database: Database, keys: KeyStore) {
    this.#database = database;
    this.#keys = keys;
  }

  /** What a unit already has for a subject. */
  peek(subject: string, unit?: UnitOfWork): Keys {
    return unit?.root.get(keyrings)?.get(subject) ?? [];
  }

  /** Erases a subject as the unit commits. Until then, what the unit stores of that subject is null. */
  erase(subject: string, unit: UnitOfWork, lock: () => Promise<void>): void {
    const { root } = unit;
    const keyring = keyringIn(unit);
    let before = keyring.get(subject);
    keyring.set(subject, 'erased');
    unit.on('rollback', () => (before ? keyring.set(subject, before) : keyring.delete(subject)));
    unit.on('commit', async () => {
      // A key that this unit has just made is dropped too, or it would be stored after the others
      // were destroyed.
      const made = Decision.of(root).keys;
      const at = made.findIndex((key) => key.subject === subject);
      if (at >= 0) made.splice(at, 1);
      before = undefined;
      await lock();
      await this.#keys.subjects.destroy(subject, this.#database.executeIn(root));
    });
  }

  /** Gives the way to get each field's key, which is made if its subject has none. An erased subject gets none. */
  async keysFor(
    fields: readonly PersonalField[],
    unit: UnitOfWork,
  ): Promise<(subject: string) => SubjectKey | undefined> {
    if (fields.length === 0) return () => undefined;
    const subjects = fields.map(subjectOf);
    const keyring = await this.of(subjects, unit);
    const wrapping = await this.#keys.wrapping.current(
      unit.failed ? this.#database.pool.read : this.#database.readIn(unit),
    );
    for (const subject of subjects) {
      if (keyring.get(subject)?.length !== 0) continue;
      const [key, row] = this.#keys.subjects.make(subject, wrapping);
      keyring.set(subject, [key]);
      Decision.of(unit).keys.push(row);
    }
    return (subject) => firstOf(keyring.get(subject));
  }

  /** Has an entry for each of these subjects. */
  async of(subjects: readonly string[], unit: UnitOfWork): Promise<Map<string, Keys>> {
    const keyring = keyringIn(unit);
    const unknown = subjects.filter((subject) => !keyring.has(subject));
    const found = unknown.length > 0 ? await this.#keys.subjects.of(unknown, unit) : undefined;
    for (const subject of unknown)
      if (!keyring.has(subject)) keyring.set(subject, found?.get(subject) ?? []);
    return keyring;
  }
}

function keyringIn({ root }: UnitOfWork): Map<string, Keys> {
  return root.get(keyrings) ?? root.set(keyrings, new Map<string, Keys>());
}
