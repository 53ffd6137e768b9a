import type { Converter } from '#conversion';
import type { Database } from '#database';
import { checkUnsealed, Decision, notErased } from '#event-store/internal';
import type { Document, Opened, SealedEvent, Vault } from '#event-store/internal';
import { FrameworkError, hasPersonalData, limits, messageOf } from '#messaging/internal';
import { personalFieldsOf, subjectOf, subjectTag, withoutFields } from '#messaging/internal';
import type { NewEvent, PersonalField, UnitOfWork } from '#messaging/internal';
import type { z } from 'zod';
import { openDocument, parseDocument, sealDocument, type Parsed } from './document.ts';
import { checkErasable } from './erasable.ts';
import { KeyStore } from './keys/key-store.ts';
import { Keyrings } from './keys/keyrings.ts';
import type { MasterKey } from './keys/master-key.ts';
import type { Keys, SubjectKey } from './keys/subject-keys.ts';
import { openWhole, sealWhole } from './whole.ts';

/** Encrypts personal data with its subjects' keys. */
export class KeyVault implements Vault {
  readonly keys: KeyStore;
  readonly keyrings: Keyrings;
  readonly #converter: Converter;

  constructor(database: Database, converter: Converter, masters: readonly MasterKey[]) {
    this.keys = new KeyStore(database, masters);
    this.keyrings = new Keyrings(database, this.keys);
    this.#converter = converter;
  }

  async seal(documents: readonly Document[], unit: UnitOfWork): Promise<string[]> {
    const found = documents.map(({ text, schema }) => {
      checkUnsealed(text);
      const json: unknown = hasPersonalData(schema) ? JSON.parse(text) : null;
      const fields = personalFieldsOf(schema, json);
      checkErasable('A stored state or message', schema, json, fields);
      return { text, json, fields };
    });
    const keyOf = await this.keyrings.keysFor(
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
    const keyOf = await this.keyrings.keysFor(all, unit);
    // Handlers see these events in plain text, which must not happen after an erasure has been cleaned up.
    for (const subject of new Set(all.map(subjectOf))) {
      if (keyOf(subject)) Decision.of(unit).restOn(notErased(subject), 0, false);
    }
    return found.map(({ event, json, fields }) =>
      json === undefined ? event : this.#sealEvent(event, json, fields, keyOf),
    );
  }

  sealWhole(text: string, subjects: readonly string[]): Promise<string | undefined> {
    return sealWhole(this.keys.subjects, text, subjects);
  }

  async openWhole(text: string, unit?: UnitOfWork): ReturnType<Vault['openWhole']> {
    const opened = await openWhole(this.keys.subjects, text, unit);
    const isErasing = (subject: string) => this.keyrings.peek(subject, unit) === 'erased';
    return opened?.subjects.some(isErasing) ? undefined : opened;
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
    const stored = await this.keys.subjects.of(subjects, unit);
    const keysOf = (subject: string): Keys => {
      const [keys = [], made] = [stored.get(subject), this.keyrings.peek(subject, unit)];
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
    const keyring = await this.keyrings.of(subjects, unit);
    const erased = subjects.find((subject) => keyring.get(subject) === 'erased');
    if (erased === undefined) return;
    const message = `The personal data of ${erased} has been erased, and none can be stored for that subject again.`;
    throw new FrameworkError('deleted', message);
  }

  keyed(tag: string): string {
    return this.keys.keyed(tag);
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
}

function unreadable(message: string): FrameworkError {
  return new FrameworkError('conversion-failed', message);
}
