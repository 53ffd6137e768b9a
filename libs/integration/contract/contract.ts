import type { Criteria, EventRecord, EventStore, StoredEvent } from '#event-store';
import type { Interest } from '#event-store/internal';
import { FrameworkError, isPlainText, messageOf, validate } from '#messaging/internal';
import { changedParts, fingerprintOf, NeedsAnotherRelease, sourceOf } from '#releases/internal';
import type { Definition, Releases } from '#releases/internal';
import { isTraceparent } from '#telemetry/internal';
import { LONGEST_ATTRIBUTE, typeOf } from '../cloud-event.ts';
import type { PublicEvent } from './public-event.ts';

/** A CloudEvent that is ready to leave. */
export interface Outgoing {
  readonly id: string;
  readonly type: string;
  readonly subject: string;
  readonly traceparent: string;
  /** The whole of it, as JSON. */
  readonly text: string;
  /** What it was made from. */
  readonly stored: StoredEvent;
}

const ID = /^([1-9]\d{0,14})-[\w.~-]+-([\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12})$/;

/** The stored event that a CloudEvent's id names, if the id has the form that a contract gives. */
export function originOf(id: string): Pick<EventRecord, 'position' | 'id'> | undefined {
  const [, position, eventId] = ID.exec(id) ?? [];
  return eventId ? { position: Number(position), id: eventId } : undefined;
}

/** A service's public events. It is the one way out of the log, for the feed and for Kafka alike. */
export class Contract {
  /** The `source` of every CloudEvent. */
  readonly source: string;
  readonly events: readonly PublicEvent[];
  /** The stored events that may become public ones. */
  readonly interest: Interest;
  readonly criteria: Criteria;
  /** For other releases. */
  readonly definition: Definition;
  readonly #store: EventStore;
  readonly #releases: Releases;

  constructor(
    service: string,
    events: readonly PublicEvent[],
    { store, releases }: { store: EventStore; releases: Releases },
  ) {
    const types = new Map(events.flatMap(({ mappings }) => [...mappings.types]));
    this.source = `/${service}`;
    this.events = events;
    this.interest = { types, hasCatchAll: false };
    this.criteria = [{ types: [...types.keys()], tags: [] }];
    const mappings = Object.fromEntries(events.flatMap(mappingHashesOf));
    const takes = Object.keys(mappings).sort();
    this.definition = { kind: 'contract', name: 'public events', takes, code: { mappings } };
    this.#store = store;
    this.#releases = releases;
  }

  /**
   * Throws `NeedsAnotherRelease` while another live node may make a public event that this one
   * does not. A consumer that was led past such an event would never come back for it.
   */
  checkLatest(): void {
    const { deployment } = this.#releases;
    const { kind, name, takes, code } = this.definition;
    const live = deployment.live(kind, name);
    // Earlier definitions count as well as later ones: a contract that returns after a rollback
    // keeps its old rank.
    const lacking = live.flatMap((one) => one.takes).find((work) => !takes.includes(work));
    if (lacking) throw new NeedsAnotherRelease(`Only another release publishes ${lacking}.`);
    const later = deployment.later(kind, name).filter((one) => live.includes(one));
    const [changed] = later.flatMap((one) => changedParts(code.mappings, one.code.mappings));
    if (changed)
      throw new NeedsAnotherRelease(`A later release has changed how it makes ${changed}.`);
  }

  /** What a record becomes: usually one CloudEvent. Throws `unreadable-event` or `invalid-event`. */
  outgoingOf(
    record: EventRecord,
    decoded: readonly StoredEvent[] = this.#store.decoder.decode(record, this.interest),
  ): Outgoing[] {
    const all: Outgoing[] = [];
    for (const definition of this.events) {
      // An upcaster may have split the record, and then each part needs an id of its own.
      let parts = 0;
      for (const stored of decoded) {
        const label = parts === 0 ? definition.name : `${definition.name}~${parts + 1}`;
        const made = this.#make(definition, stored, `${record.position}-${label}-${record.id}`);
        if (!made) continue;
        all.push(made);
        parts++;
      }
    }
    return all;
  }

  #make(definition: PublicEvent, stored: StoredEvent, id: string): Outgoing | undefined {
    const { name, schema, mappings } = definition;
    try {
      const given = mappings.lookUp(stored.name)[0]?.(stored.payload as never, stored);
      if (given === undefined) return undefined;
      // With only optional fields, the schema would take a promise for an empty object.
      if (given instanceof Promise) throw notAwaited(given);
      const data = validate(schema, given, 'Its data', 'invalid-event', true);
      const subject = definition.subject(data as never);
      const isText = typeof subject === 'string' && isPlainText(subject);
      if (!isText || subject === '' || subject.length > LONGEST_ATTRIBUTE) {
        throw new Error(
          `Its subject must be text of 1 to ${LONGEST_ATTRIBUTE} characters, with no control character.`,
        );
      }
      const [type, traceparent] = [typeOf(definition), traceparentOf(stored)];
      const text = JSON.stringify({
        specversion: '1.0',
        id,
        source: this.source,
        type,
        subject,
        time: stored.time,
        traceparent,
        datacontenttype: 'application/json',
        data: this.#store.converter.convert(data, 'payload', 'json', schema),
      });
      return { id, type, subject, traceparent, text, stored };
    } catch (cause) {
      const message = `${stored.name} at position ${stored.position} cannot be published as ${name}. ${messageOf(cause)}`;
      throw new FrameworkError('invalid-event', message, { cause });
    }
  }
}

/** An event that was stored with no trace gets an unsampled one, the same at each delivery. */
function traceparentOf({ id, metadata: { traceparent } }: StoredEvent): string {
  if (isTraceparent(traceparent)) return traceparent;
  const hex = id.replaceAll('-', '');
  return `00-${hex}-${hex.slice(16)}-00`;
}

function notAwaited(promise: Promise<unknown>): Error {
  promise.catch(() => undefined);
  return new Error('The function in `from` must not be async.');
}

function mappingHashesOf({ name, mappings }: PublicEvent): [string, string][] {
  return [...mappings.types.keys()].map((stored) => [
    `${name} from ${stored}`,
    fingerprintOf(mappings.lookUp(stored).map(sourceOf)),
  ]);
}
