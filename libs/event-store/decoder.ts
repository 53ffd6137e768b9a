import type { Converter, UpcasterChain, VersionedPayload } from '#conversion/internal';
import {
  conceal,
  deepFreeze,
  FrameworkError,
  messageOf,
  valuesInPayload,
  type EventType,
  type Metadata,
} from '#messaging/internal';
import { NeedsAnotherRelease } from '#releases/internal';
import { OPENED, personalPartsOf, type EventRecord, type StoredEvent } from './records.ts';
import { isSealed } from './vault.ts';

/** Which events a reader wants. An `EventTable` is one. */
export interface Interest {
  readonly types: ReadonlyMap<string, EventType>;
  /** Whether it wants all others too. */
  readonly hasCatchAll: boolean;
}

/** The interest of a reader that takes every event. */
export const anyEvent: Interest = { types: new Map(), hasCatchAll: true };

/** Turns what is stored into today's events: converts, upcasts and validates. */
export class EventDecoder {
  readonly #converter: Converter;
  readonly #upcasters: UpcasterChain;
  readonly #known: ReadonlyMap<string, EventType>;
  readonly #asStored: (tags: readonly string[]) => readonly string[];

  /** `known` validates the events that a reader takes only through its catch-all. */
  constructor(
    converter: Converter,
    upcasters: UpcasterChain,
    known: Iterable<EventType>,
    asStored: (tags: readonly string[]) => readonly string[],
  ) {
    this.#asStored = asStored;
    this.#converter = converter;
    this.#upcasters = upcasters;
    this.#known = new Map([...known].map((type) => [type.name, type]));
  }

  /** The events of interest in a record: usually one. Throws `unreadable-event`. */
  decode(record: EventRecord, interest: Interest): StoredEvent[] {
    const { name, version, position } = record;
    const wanted = (event: { name: string }) =>
      interest.hasCatchAll || interest.types.has(event.name);
    const replaced = this.#upcasters.applies(record);
    if (!replaced && !wanted(record)) return [];
    try {
      if (!replaced) return [this.#decodeCurrent(record, interest)];
      const payload = openedOf(record) ?? this.jsonOf(record);
      const parts = this.#upcasters.upcast({ name, version, payload });
      const split = parts.length > 1 || this.#upcasters.branches(record);
      return parts.filter(wanted).map((part) => this.#decodePart(record, part, interest, split));
    } catch (cause) {
      conceal(
        cause,
        personalPartsOf(record).map(({ values }) => values),
      );
      throw new FrameworkError(
        'unreadable-event',
        `${name} v${version} at position ${position} cannot be read. ${messageOf(cause)}`,
        { details: { position, name, version }, cause },
      );
    }
  }

  /** A record's payload as it was stored, as JSON. Personal data stays encrypted. */
  jsonOf({ content, format }: EventRecord): unknown {
    return this.#converter.convert(content, format, 'json');
  }

  #decodeCurrent(record: EventRecord, interest: Interest): StoredEvent {
    const type = this.#typeOf(record, interest);
    const opened = openedOf(record);
    const [content, format] = opened ? [opened, 'json'] : [record.content, record.format];
    const payload = this.#converter.convert(
      content,
      format,
      type ? 'payload' : 'json',
      type?.schema,
    );
    return eventOf(record, record, payload, record.tags);
  }

  #decodePart(record: EventRecord, part: VersionedPayload, interest: Interest, split: boolean) {
    const type = this.#typeOf(part, interest);
    if (!type) return eventOf(record, part, part.payload, record.tags);
    const payload = this.#converter.convert(part.payload, 'json', 'payload', type.schema);
    // The parts of one event may be about different entities.
    const tags = split
      ? this.#asStored(type.tagsOf(payload)).filter((tag) => record.tags.includes(tag))
      : null;
    return eventOf(record, part, payload, tags ?? record.tags);
  }

  #typeOf({ name, version }: { name: string; version: number }, interest: Interest) {
    const type = interest.types.get(name) ?? this.#known.get(name);
    if (!type || type.version === version) return type;
    const message = `This service knows v${type.version}, and no upcaster leads from v${version}.`;
    throw version > type.version ? new NeedsAnotherRelease(message) : new Error(message);
  }
}

/** A record's metadata, parsed. */
export function metadataOf(record: EventRecord): Metadata {
  return Object.freeze((JSON.parse(record.metadata) ?? {}) as Metadata);
}

// A sealed record has null in its personal fields, so to read it as it is would look like an erasure.
function openedOf({ content, [OPENED]: opened }: EventRecord): unknown {
  if (opened instanceof Error) throw opened;
  if (!opened && isSealed(content)) throw new Error('Its personal data has not been decrypted.');
  return opened?.json;
}

/** An event with the identity of a record, and this payload. */
function eventOf(
  record: EventRecord,
  { name, version }: { name: string; version: number },
  payload: unknown,
  tags: readonly string[],
): StoredEvent {
  if (record[OPENED] && typeof payload === 'object' && payload !== null) {
    valuesInPayload.set(
      payload,
      personalPartsOf(record).map(({ values }) => values),
    );
  }
  return Object.freeze({
    kind: 'event',
    id: record.id,
    name,
    version,
    time: record.time,
    payload: deepFreeze(payload),
    metadata: metadataOf(record),
    tags: Object.freeze(tags),
    position: record.position,
  });
}
