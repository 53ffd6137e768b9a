import { encodeEvents, metadataOf, type EventRecord, type EventStore } from '#event-store/internal';
import type { StoredEvent } from '#event-store';
import { FrameworkError, limits, newId, type EventType, type NewEvent } from '#messaging/internal';
import { BatchTooLarge, eventWorkOf, routesBy, withDeadLetters } from '#processors/internal';
import type { Batch, Component, Delivery, ProcessorDefinition } from '#processors/internal';
import { NeedsAnotherRelease, type Releases } from '#releases/internal';
import { isFresh, noSpan, noSpans, type Span, type Telemetry } from '#telemetry/internal';
import { typeOf } from '../cloud-event.ts';
import type { Inbox } from './inbox.ts';
import { NO_MESSAGE, NO_TYPE, type Envelope } from './record.ts';
import { InboxSource } from './source.ts';
import type { Transport } from './transport.ts';

/** What an inbox works with. */
export interface InboxParts {
  readonly store: EventStore;
  readonly releases: Releases;
  readonly telemetry: Telemetry;
}

type Outcome = 'stored' | 'repeat' | 'unknown' | 'ignored';

/** The sequence of the messages that store nothing. It is never parked. */
const PASSED_OVER = 'passed over';

/** The processor that copies an inbox's messages into the log, each once. */
export function inboxProcessor(
  inbox: Inbox,
  transport: Transport,
  parts: InboxParts,
): ProcessorDefinition {
  const { name, deadLetters } = inbox;
  const receiver = new Receiver(inbox, transport, parts);
  const { system, destination } = transport;
  return {
    name,
    mode: 'streaming',
    components: [withDeadLetters(receiver.component(), deadLetters)],
    source: {
      open: () => new InboxSource(transport, (record) => receiver.decode(record)),
      describe: () => ({ system, destination }),
    },
  };
}

class Receiver {
  readonly #inbox: Inbox;
  readonly #transport: Transport;
  readonly #parts: InboxParts;
  readonly #interest: { types: ReadonlyMap<string, EventType>; hasCatchAll: false };
  /** The names that it takes, with those that upcasters lead from. */
  readonly #names: ReadonlySet<string>;
  readonly #count: (outcome: Outcome, messages: number) => void;

  constructor(inbox: Inbox, transport: Transport, parts: InboxParts) {
    const types = new Map(inbox.events.map((type) => [type.name, type]));
    this.#inbox = inbox;
    this.#transport = transport;
    this.#parts = parts;
    this.#interest = { types, hasCatchAll: false };
    this.#names = new Set(parts.store.upcasters.storedNames([...types.keys()]));
    const counter = parts.telemetry.metrics.counter(
      'myelin_inbox_messages',
      'Messages from other services, by what became of them.',
      ['inbox', 'outcome'],
    );
    this.#count = (outcome, messages) => counter.inc({ inbox: inbox.name, outcome }, messages);
  }

  component(): Component {
    const { name, ordered = true } = this.#inbox;
    const sequenceOf = ({ metadata: { subject, correlationId = '' } }: StoredEvent) =>
      ordered && subject !== undefined ? `subject:${subject}` : `message:${correlationId}`;
    return {
      name,
      interest: this.#interest,
      // A reset then keeps the dead letters, whose messages the transport may no longer have.
      replay: 'skip',
      batched: true,
      route: (record, events, unreadable) =>
        events.length > 0 || unreadable
          ? routesBy(sequenceOf, record, events, unreadable)
          : [{ sequence: PASSED_OVER, events }],
      handle: (deliveries, batch) => this.#handle(deliveries, batch),
      repeatsAmong: async (deliveries, batch) => {
        const stored = await this.#storedAmong(deliveries, batch);
        return deliveries.filter((one) => stored.has(identityOf(one) ?? ''));
      },
      describe: () => ({ name, kind: 'inbox', events: [...this.#interest.types.keys()] }),
    };
  }

  /** Today's events in a message: none if it is not wanted. Throws if it is, and cannot be read. */
  decode(record: EventRecord): readonly StoredEvent[] {
    if (this.#isUnknown(record) || record.name === NO_MESSAGE) return [];
    if (this.#inbox.since && new Date(record.time) < this.#inbox.since) return [];
    // Parsed only if it may have one, since the decoder parses it again.
    const problem = record.metadata.includes('"problem":') && metadataOf(record).problem;
    if (problem) {
      throw new FrameworkError('unreadable-event', `The message cannot be read. ${problem}`);
    }
    return this.#parts.store.decoder.decode(record, this.#interest);
  }

  async #handle(deliveries: readonly Delivery[], batch: Batch): Promise<void> {
    const { unit } = batch;
    const unreadable = deliveries.find((one) => one.unreadable)?.unreadable;
    if (unreadable) throw unreadable;
    await this.#leaveToLaterRelease(deliveries, batch);

    const seen = await this.#storedAmong(deliveries, batch);
    const outcomes = new Map<Outcome, number>();
    for (const delivery of deliveries) {
      const { record, events } = delivery;
      if (record.name === NO_MESSAGE) continue;
      let outcome: Outcome = 'stored';
      if (events.length === 0) outcome = this.#isUnknown(record) ? 'unknown' : 'ignored';
      else if (seen.has(identityOf(delivery))) outcome = 'repeat';
      else this.#store(delivery, batch);
      seen.add(identityOf(delivery));
      outcomes.set(outcome, (outcomes.get(outcome) ?? 0) + 1);
    }
    checkRoom(unit.events);
    unit.on('afterCommit', () => outcomes.forEach((count, kind) => this.#count(kind, count)));
  }

  // A received event starts a chain whose correlation id is the message's identity. So the log's own
  // index of those tells a repeat, however late it comes.
  async #storedAmong(
    deliveries: readonly Delivery[],
    { unit }: Batch,
  ): Promise<Set<string | undefined>> {
    const identities = deliveries.flatMap((one) => identityOf(one) ?? []);
    return new Set([
      ...(await this.#parts.store.index.chainsAmong(identities, unit)),
      ...unit.events.map(({ metadata }) => metadata.correlationId),
    ]);
  }

  #store(delivery: Delivery, { unit, isolating }: Batch): void {
    const { record, events, letter } = delivery;
    const span = this.#spanFor(delivery);
    if (span !== noSpan) {
      unit.on('afterCommit', () => span.end());
      unit.on('rollback', (error) => span.end(error));
    }
    const stored = events.map((event): NewEvent => {
      const type = this.#interest.types.get(event.name) as EventType;
      const { name, version, time, payload } = event;
      const { correlationId, subject, traceparent } = event.metadata;
      return {
        kind: 'event',
        id: newId(),
        name,
        version,
        time,
        payload,
        type,
        tags: type.tagsOf(payload),
        metadata: { correlationId, causationId: record.id, subject, traceparent, ...span.context },
      };
    });
    // What the store would refuse must fail here, where one message can be parked for it.
    if (isolating || letter || record.content.length > limits.eventBytes / 4) {
      encodeEvents(stored, this.#parts.store.converter);
    }
    for (const event of stored) unit.publish(event);
  }

  #spanFor({ record, events: [event], letter }: Delivery): Span {
    const { spans } = this.#parts.telemetry;
    if (spans === noSpans || !event) return noSpan;
    const { system, destination } = this.#transport;
    const { source, subject, partition, offset } = event.metadata as Envelope;
    return spans.handler('Inbox.receive', event, {
      linked: letter !== undefined || !isFresh(event),
      attributes: () => ({
        'messaging.system.name': system,
        'messaging.system': system,
        'messaging.destination.name': destination,
        'messaging.destination.partition.id': partition,
        'messaging.kafka.offset': offset === undefined ? undefined : Number(offset),
        'messaging.consumer.group.name': this.#inbox.name,
        'cloudevents.event_id': record.id,
        'cloudevents.event_source': source,
        'cloudevents.event_type': typeOf(record),
        'cloudevents.event_subject': subject,
      }),
    });
  }

  // After a rollback, to pass such a message over would lose it for the release that takes it.
  async #leaveToLaterRelease(deliveries: readonly Delivery[], batch: Batch): Promise<void> {
    const unknown = deliveries.filter(({ record }) => this.#isUnknown(record));
    if (unknown.length === 0) return;
    const deployment = await this.#parts.releases.refresh(batch.database.readIn(batch.unit));
    const taken = deployment.later('processor', this.#inbox.name).flatMap(eventWorkOf);
    const kept = unknown.find(({ record }) => taken.some(({ name }) => name === record.name));
    if (!kept) return;
    throw new NeedsAnotherRelease(
      `${typeOf(kept.record)} is for another definition of ${this.#inbox.name}.`,
    );
  }

  #isUnknown({ name }: EventRecord): boolean {
    return !this.#names.has(name) && name !== NO_TYPE && name !== NO_MESSAGE;
  }
}

function identityOf({ events }: Delivery): string | undefined {
  return events[0]?.metadata.correlationId;
}

/** A batch is one append, so one with more than an append may hold is run again with fewer messages. */
function checkRoom(events: readonly NewEvent[]): void {
  const tags = events.reduce((sum, event) => sum + event.tags.length, 0);
  const fitting = Math.min(limits.eventsPerAppend / events.length, limits.tagsPerAppend / tags);
  const isOneMessage = events[0]?.metadata.correlationId === events.at(-1)?.metadata.correlationId;
  if (fitting < 1 && !isOneMessage) throw new BatchTooLarge(fitting);
}
