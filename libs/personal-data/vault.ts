import { createHash, createHmac } from 'node:crypto';
import type { Converter } from '#conversion';
import type { Database } from '#database';
import { checkUnsealed, Decision, notErased, SEALED } from '#event-store/internal';
import type { Document, Opened, SealedEvent, Vault } from '#event-store/internal';
import {
  defineResource,
  FrameworkError,
  hasPersonalData,
  limits,
  Loop,
  messageOf,
} from '#messaging/internal';
import {
  personalFieldsOf,
  subjectOf,
  subjectTag,
  unavailable,
  withoutFields,
} from '#messaging/internal';
import type { NewEvent, PersonalField, UnitOfWork } from '#messaging/internal';
import type { z } from 'zod';
import {
  keyAmong,
  openDocument,
  parseDocument,
  readWhole,
  sealDocument,
  type Parsed,
} from './document.ts';
import { checkErasable } from './erasable.ts';
import { encrypt } from './keys/cipher.ts';
import type { MasterKey } from './keys/master-key.ts';
import { SubjectKeys, type Keys, type SubjectKey } from './keys/subject-keys.ts';
import { WrappingKeys, type MasterKeyStatus } from './keys/wrapping-keys.ts';

/** The key of hashed tags is kept and rewrapped like a subject's, under an id that no subject can have. */
const TAG_KEY = { subject: '', id: 'tags' };
/** A state with the data of more subjects than this gets no snapshot. */
const MOST_SUBJECTS = 1000;
const REWRAP_EVERY_MS = 10_000;

/** The keys that a unit of work seals with. One that it has made is nowhere else until it commits. */
const keyrings = defineResource<Map<string, Keys>>('keys of subjects');

/** What `sealWhole` stores. */
interface Whole {
  readonly [SEALED]: {
    readonly keys: readonly [subject: string, id: string][];
    readonly data: string;
  };
}

/** Encrypts personal data with its subjects' keys. */
export class KeyVault implements Vault {
  readonly keys: SubjectKeys;
  readonly #database: Database;
  readonly #converter: Converter;
  readonly #wrapping: WrappingKeys;
  readonly #rewrapping: Loop;
  #tagKey: Uint8Array | undefined;

  constructor(database: Database, converter: Converter, masters: readonly MasterKey[]) {
    this.#database = database;
    this.#converter = converter;
    this.#wrapping = new WrappingKeys(masters);
    this.keys = new SubjectKeys(database, this.#wrapping);
    this.#rewrapping = new Loop({
      round: async () =>
        (await this.keys.rewrap(await this.#wrapping.refresh(database.pool.read))) > 0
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
    for (const { number, inUse } of await this.#wrapping.statuses(read)) {
      if (inUse) await this.#wrapping.numbered(number, read);
    }
    const keys = (await this.keys.of([TAG_KEY.subject])).get(TAG_KEY.subject);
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
    const current = await this.#wrapping.refresh(read, write);
    if (!this.#tagKey)
      await this.keys
        .add(this.keys.make(TAG_KEY.subject, current, TAG_KEY.id)[1])
        .then(() => this.unlock());
    this.#rewrapping.start();
    return current.master;
  }

  stop(): Promise<void> {
    return this.#rewrapping.stop();
  }

  async masterKeys(): Promise<MasterKeyStatus[]> {
    return (await this.#wrapping.statuses(this.#database.pool.read)).map(
      ({ number: _, ...status }) => status,
    );
  }

  async seal(documents: readonly Document[], unit: UnitOfWork): Promise<string[]> {
    const found = documents.map(({ text, schema }) => {
      checkUnsealed(text);
      const json: unknown = hasPersonalData(schema) ? JSON.parse(text) : null;
      const fields = personalFieldsOf(schema, json);
      checkErasable('A stored state or message', schema, json, fields);
      return { text, json, fields };
    });
    const keyOf = await this.#keysFor(
      found.flatMap(({ fields }) => fields),
      unit,
    );
    return found.map(({ text, json, fields }) =>
      fields.length > 0 ? sealDocument(json, fields, keyOf) : text,
    );
  }

  async sealEvents(events: readonly NewEvent[], unit: UnitOfWork): Promise<SealedEvent[]> {
    const found = events.map((event) => {
      const { schema } = event.type;
      const json = hasPersonalData(schema)
        ? this.#converter.convert(event.payload, 'payload', 'json', schema)
        : undefined;
      return { event, json, fields: personalFieldsOf(schema, json) };
    });
    const all = found.flatMap(({ fields }) => fields);
    const keyOf = await this.#keysFor(all, unit);
    // Handlers see these events in plain text, which must not happen after an erasure has been cleaned up.
    for (const subject of new Set(all.map(subjectOf))) {
      if (keyOf(subject)) Decision.of(unit).restOn(notErased(subject), 0, false);
    }
    return found.map(({ event, json, fields }) =>
      json === undefined ? event : this.#sealEvent(event, json, fields, keyOf),
    );
  }

  async sealWhole(text: string, subjects: readonly string[]): Promise<string | undefined> {
    if (subjects.length > MOST_SUBJECTS) return undefined;
    const found = await this.keys.of(subjects);
    const keys = subjects.flatMap((subject) => firstOf(found.get(subject)) ?? []);
    if (keys.length < subjects.length) return undefined;
    const names = keys.map(({ id }, at): [string, string] => [subjects[at] as string, id]);
    const data = encrypt(jointKey(keys), Buffer.from(text), JSON.stringify(names)).toString(
      'base64url',
    );
    return JSON.stringify({ [SEALED]: { keys: names, data } } satisfies Whole);
  }

  async openWhole(text: string, unit?: UnitOfWork): ReturnType<Vault['openWhole']> {
    const { keys: names, data } = (JSON.parse(text) as Whole)[SEALED];
    const subjects = names.map(([subject]) => subject);
    const found = await this.keys.of(subjects, unit);
    const keys: SubjectKey[] = [];
    for (const [subject, id] of names) {
      const own = found.get(subject) ?? [];
      if (own === 'erased') return undefined;
      keys.push(keyAmong(own, id, subject));
    }
    return { text: readWhole(jointKey(keys), data, JSON.stringify(names)), subjects };
  }

  async openAll(texts: readonly string[], unit?: UnitOfWork): Promise<(Opened | Error)[]> {
    const parsed = texts.map((text): Parsed | Error => {
      try {
        return parseDocument(text);
      } catch {
        return unreadable('The list of its encrypted fields is damaged.');
      }
    });
    const subjects = parsed.flatMap((one) =>
      one instanceof Error ? [] : one.entries.map(({ subject }) => subject),
    );
    const stored = await this.keys.of(subjects, unit);
    const own = unit?.root.get(keyrings);
    const keysOf = (subject: string): Keys => {
      const [keys = [], made = []] = [stored.get(subject), own?.get(subject)];
      return keys === 'erased' || made === 'erased' ? 'erased' : [...keys, ...made];
    };
    return parsed.map((one) => {
      if (one instanceof Error) return one;
      try {
        const opened = openDocument(one, keysOf);
        for (const { values } of opened.parts) unit?.notePersonal(values);
        return opened;
      } catch (error) {
        return unreadable(messageOf(error));
      }
    });
  }

  async refuseErased(schema: z.ZodType, payload: unknown, unit: UnitOfWork): Promise<void> {
    const subjects = personalFieldsOf(schema, payload).map(subjectOf);
    const keyring = await this.#keyringOf(subjects, unit);
    const erased = subjects.find((subject) => keyring.get(subject) === 'erased');
    if (erased === undefined) return;
    const message = `The personal data of ${erased} has been erased, and none can be stored for that subject again.`;
    throw new FrameworkError('deleted', message);
  }

  /** Erases a subject as the unit commits. Until then, what the unit stores of that subject is null. */
  erase(subject: string, unit: UnitOfWork, lock: () => Promise<void>): void {
    const { root } = unit;
    const keyring = keyringIn(unit);
    let before = keyring.get(subject);
    keyring.set(subject, 'erased');
    unit.on('rollback', () => (before ? keyring.set(subject, before) : keyring.delete(subject)));
    unit.on('commit', async () => {
      // One that this unit has made would be stored after the others are destroyed.
      const made = Decision.of(root).keys;
      const at = made.findIndex((key) => key.subject === subject);
      if (at >= 0) made.splice(at, 1);
      before = undefined;
      await lock();
      await this.keys.destroy(subject, this.#database.executeIn(root));
    });
  }

  keyed(tag: string): string {
    const key = tag.slice(0, tag.indexOf(':'));
    if (this.#tagKey)
      return `${key}:${createHmac('sha256', this.#tagKey).update(tag).digest('base64url')}`;
    const message = `The ${key} tag holds a control character, or is hashed in a service that has no key for that. One that marks a field as personal makes it at start.`;
    throw new FrameworkError('invalid-request', message);
  }

  #sealEvent(
    given: NewEvent,
    json: unknown,
    fields: readonly PersonalField[],
    keyOf: (subject: string) => SubjectKey | undefined,
  ): SealedEvent {
    const { type, name, tags } = given;
    checkUnsealed(JSON.stringify(json));
    checkErasable(name, type.schema, json, fields);
    if (tags.length > limits.tagsPerEvent)
      throw new FrameworkError(
        'too-large',
        `${name} has ${tags.length} tags; the limit is ${limits.tagsPerEvent}.`,
      );
    const erased = fields.filter((field) => !keyOf(subjectOf(field)));
    let event = given;
    if (erased.length > 0) {
      const payload = this.#converter.convert(
        withoutFields(json, erased),
        'json',
        'payload',
        type.schema,
      );
      event = { ...given, payload, tags: type.tagsOf(payload) };
    }
    const subjects = [...new Set(fields.map(subjectOf))].filter(keyOf);
    const sealed = sealDocument(json, fields, keyOf);
    return Object.freeze({ ...event, tags: [...event.tags, ...subjects.map(subjectTag)], sealed });
  }

  /** Gives the way to get each field's key, which is made if its subject has none. An erased subject gets none. */
  async #keysFor(
    fields: readonly PersonalField[],
    unit: UnitOfWork,
  ): Promise<(subject: string) => SubjectKey | undefined> {
    if (fields.length === 0) return () => undefined;
    const subjects = fields.map(subjectOf);
    const keyring = await this.#keyringOf(subjects, unit);
    const wrapping = await this.#wrapping.current(
      unit.failed ? this.#database.pool.read : this.#database.readIn(unit),
    );
    for (const subject of subjects) {
      if (keyring.get(subject)?.length !== 0) continue;
      const [key, row] = this.keys.make(subject, wrapping);
      keyring.set(subject, [key]);
      Decision.of(unit).keys.push(row);
    }
    return (subject) => firstOf(keyring.get(subject));
  }

  async #keyringOf(subjects: readonly string[], unit: UnitOfWork): Promise<Map<string, Keys>> {
    const keyring = keyringIn(unit);
    const unknown = subjects.filter((subject) => !keyring.has(subject));
    const found = unknown.length > 0 ? await this.keys.of(unknown, unit) : undefined;
    for (const subject of unknown)
      if (!keyring.has(subject)) keyring.set(subject, found?.get(subject) ?? []);
    return keyring;
  }
}

function keyringIn({ root }: UnitOfWork): Map<string, Keys> {
  return root.get(keyrings) ?? root.set(keyrings, new Map<string, Keys>());
}

function firstOf(keys: Keys | undefined): SubjectKey | undefined {
  return keys === 'erased' ? undefined : keys?.[0];
}

/** A key that is gone as soon as any of these is. */
function jointKey(keys: readonly SubjectKey[]): Buffer {
  return keys.reduce((hash, key) => hash.update(key.bytes()), createHash('sha256')).digest();
}

function unreadable(message: string): FrameworkError {
  return new FrameworkError('conversion-failed', message);
}
