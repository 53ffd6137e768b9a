import { routesBy, sequencing } from '#processors/internal';
import type { Batch, Component, Delivery, ProcessorDefinition } from '#processors/internal';
import { isFresh, noSpan, type SpanFactory, type Span } from '#telemetry/internal';
import type { Producer } from '@platformatic/kafka';
import { STRUCTURED } from '../cloud-event.ts';
import type { Contract, Outgoing } from '../contract/contract.ts';
import { LazyClient } from './client.ts';
import type { KafkaOptions } from './settings.ts';

const NAME = 'kafka-publisher';
/** Half of what a broker takes by default for one partition in one request. */
const REQUEST_BYTES = 512 * 1024;
/** What a record's headers and framing take, besides its key and value. */
const RECORD_BYTES = 160;
const ALL_REPLICAS = -1;
const CONTENT_TYPE = [
  Buffer.from('content-type'),
  Buffer.from(`${STRUCTURED}; charset=UTF-8`),
] as const;
const TRACEPARENT = Buffer.from('traceparent');

/**
 * Writes the public events to a topic, in the order of the log, with one request under way at a time.
 * It has no dead letters: an event that cannot be sent stops it, and so is never skipped or overtaken.
 */
export class Publisher {
  readonly processor: ProcessorDefinition;
  readonly #contract: Contract;
  readonly #topic: string;
  readonly #client: LazyClient<Producer>;

  constructor(contract: Contract, topic: string, options: KafkaOptions) {
    this.#contract = contract;
    this.#topic = topic;
    this.#client = new LazyClient(options, ({ Producer, compatibilityPartitioner }, base) => {
      // The partitioner of Java's client, so that other producers put a key in the same partition.
      return new Producer({
        ...base,
        partitioner: compatibilityPartitioner,
        autocreateTopics: true,
      });
    });
    const component: Component = {
      name: NAME,
      interest: contract.interest,
      // Imported events are published too, since the feed also serves them.
      replay: 'handle',
      wantsReplay: (context) => (context as { republish?: unknown } | null)?.republish === true,
      batched: true,
      needsLog: true,
      outline: { takes: contract.definition.takes },
      route: (record, events, unreadable) =>
        routesBy(sequencing.sequential, record, events, unreadable),
      handle: (deliveries, batch) => this.#publish(deliveries, batch),
      describe: () => ({ name: NAME, kind: 'publisher', topic }),
    };
    this.processor = { name: NAME, mode: 'streaming', segments: 1, components: [component] };
  }

  close(): void {
    this.#client.close();
  }

  async #publish(deliveries: readonly Delivery[], batch: Batch): Promise<void> {
    this.#contract.checkLatest();
    const outgoing = deliveries.flatMap(({ record, events, unreadable }) => {
      if (unreadable) throw unreadable;
      return this.#contract.outgoingOf(record, events);
    });
    for (const request of inRequests(outgoing)) await this.#send(request, batch);
  }

  async #send(events: readonly Outgoing[], { telemetry, unit }: Batch): Promise<void> {
    const topic = this.#topic;
    const spans = events.map((event) => this.#spanFor(event, telemetry.spans));
    const messages = events.map(({ subject, text, traceparent }, at) => ({
      topic,
      key: Buffer.from(subject),
      value: Buffer.from(text),
      headers: new Map([
        CONTENT_TYPE,
        [TRACEPARENT, Buffer.from(spans[at]?.context.traceparent ?? traceparent)],
      ]),
    }));
    try {
      const send = (producer: Producer) => producer.send({ messages, acks: ALL_REPLICAS });
      await this.#client.use(`take events for ${topic}`, send, unit.signal);
      for (const span of spans) span.end();
    } catch (error) {
      for (const span of spans) span.end(error);
      throw error;
    }
  }

  // An old event's trace is over. Its consumer links to that by the CloudEvent's own `traceparent`.
  #spanFor({ id, type, subject, stored }: Outgoing, spans: SpanFactory): Span {
    if (!isFresh(stored)) return noSpan;
    return spans.dispatch('Kafka.publish', stored, {
      attributes: () => ({
        'messaging.system.name': 'kafka',
        'messaging.system': 'kafka',
        'messaging.destination.name': this.#topic,
        'messaging.message.id': id,
        'messaging.kafka.message.key': subject,
        'cloudevents.event_id': id,
        'cloudevents.event_source': this.#contract.source,
        'cloudevents.event_type': type,
      }),
    });
  }
}

function* inRequests(events: readonly Outgoing[]): Generator<Outgoing[]> {
  let [request, bytes]: [Outgoing[], number] = [[], 0];
  for (const event of events) {
    const size = Buffer.byteLength(event.text) + Buffer.byteLength(event.subject) + RECORD_BYTES;
    if (bytes + size > REQUEST_BYTES && request.length > 0) {
      yield request;
      [request, bytes] = [[], 0];
    }
    request.push(event);
    bytes += size;
  }
  if (request.length > 0) yield request;
}
