import { FrameworkError } from '#messaging';
import type { ProcessorDefinition } from '#processors';
import type { Definition, Verifier } from '#releases/internal';
import type { Environment } from '#settings';
import type { Fetch } from '#telemetry';
import type { FastifyInstance } from 'fastify';
import { asyncApiOf } from './contract/asyncapi.ts';
import { Contract } from './contract/contract.ts';
import type { PublicEvent } from './contract/public-event.ts';
import { verifyContract } from './contract/verify.ts';
import { Feed } from './feed/feed.ts';
import { FeedTransport } from './feed/feed-transport.ts';
import { serveFeed } from './feed/route.ts';
import type { Inbox } from './inbox/inbox.ts';
import { inboxProcessor, type InboxParts } from './inbox/processor.ts';
import type { Transport } from './inbox/transport.ts';
import { Publisher } from './kafka/publisher.ts';
import { kafkaOptionsOf, type KafkaOptions } from './kafka/settings.ts';
import { TopicTransport } from './kafka/topic-transport.ts';

/** What a service's features declare of other services. */
export interface Declared {
  readonly publicEvents: readonly PublicEvent[];
  readonly inboxes: readonly Inbox[];
}

/** What events between services are sent and received with. */
export interface IntegrationParts extends InboxParts {
  readonly info: { readonly title: string; readonly version: string };
  readonly env: Environment;
  readonly fetch: Fetch;
}

/** Stands in for a feed that has no URL. `checkTransports` keeps a service from serving with it. */
const NO_FEED = 'http://unset.invalid';

/** All that passes between a service and others. With nothing declared, it does nothing. */
export class Integration {
  /** To run with the service's other processors. */
  readonly processors: readonly ProcessorDefinition[];
  readonly #parts: IntegrationParts;
  readonly #contract: Contract;
  readonly #topic: string;
  readonly #publisher: Publisher | undefined;
  readonly #transports: ReadonlyMap<Inbox, Transport>;

  constructor({ publicEvents, inboxes }: Declared, parts: IntegrationParts) {
    const { info, env } = (this.#parts = parts);
    const publishes = publicEvents.length > 0;
    const mayUseKafka = publishes || inboxes.some(({ topic }) => topic);
    const kafka = mayUseKafka ? kafkaOptionsOf(info.title, env) : undefined;
    this.#contract = new Contract(info.title, publicEvents, parts);
    this.#topic = `${kafka?.topicPrefix ?? ''}${info.title}.events`;
    this.#publisher =
      publishes && kafka ? new Publisher(this.#contract, this.#topic, kafka) : undefined;
    this.#transports = new Map(inboxes.map((one) => [one, transportOf(one, kafka, parts.fetch)]));
    this.processors = [
      ...(this.#publisher ? [this.#publisher.processor] : []),
      ...[...this.#transports].map(([inbox, transport]) => inboxProcessor(inbox, transport, parts)),
    ];
  }

  /** What other releases need to know. */
  definitions(): Definition[] {
    return this.#contract.events.length > 0 ? [this.#contract.definition] : [];
  }

  /** Refuses an inbox that has nothing to read from. */
  checkTransports(): void {
    for (const [{ name, feed, topic }, { system }] of this.#transports) {
      if (system === 'kafka' || feed?.url) continue;
      const ways = [feed && 'the setting for its feed’s URL', topic && 'KAFKA_BROKERS'];
      const message = `The inbox ${name} has nothing to read. Set ${ways.filter(Boolean).join(', or ')}.`;
      throw new FrameworkError('invalid-settings', message);
    }
  }

  /** Adds the feed and its AsyncAPI document to the public port, if there are public events. */
  addRoutes(app: FastifyInstance, readTimeoutMs: number): void {
    if (this.#contract.events.length === 0) return;
    serveFeed(app, new Feed(this.#contract, this.#parts), readTimeoutMs);
    const options = { config: { public: true }, schema: { hide: true } };
    let document: object | undefined;
    app.get('/docs/asyncapi.json', options, () => (document ??= this.asyncApi()));
  }

  asyncApi(): object {
    return asyncApiOf(this.#contract, this.#parts.info, this.#topic);
  }

  async verify(verifier: Verifier): Promise<void> {
    if (this.#contract.events.length === 0) return;
    await verifyContract(this.#contract, this.#parts.store, verifier);
  }

  /** Disconnects. Call it once the processors have stopped. */
  close(): void {
    this.#publisher?.close();
    for (const transport of this.#transports.values()) transport.close();
  }
}

/** Refuses public events and inboxes that contradict each other. */
export function checkIntegration({ publicEvents, inboxes }: Declared): void {
  const refuse = (message: string) => {
    throw new FrameworkError('invalid-definition', message);
  };
  const twinIn = (items: readonly { name: string }[]) =>
    items.find(({ name }, at) => items.findIndex((other) => other.name === name) !== at)?.name;
  const [published, received] = [
    twinIn(publicEvents),
    twinIn(inboxes.flatMap((one) => one.events)),
  ];
  if (published) {
    refuse(
      `Two public events are named ${published}. To publish an old and a new form together, give the new one another name.`,
    );
  }
  if (received) refuse(`${received} is listed twice in the inboxes.`);
  const unmapped = publicEvents.find(({ mappings }) => mappings.types.size === 0);
  if (unmapped)
    refuse(`${unmapped.name} is made from no event. Follow its definition with \`from\`.`);
}

function transportOf(
  { feed, topic }: Inbox,
  kafka: KafkaOptions | undefined,
  fetch: Fetch,
): Transport {
  if (kafka && topic) return new TopicTransport(kafka.topicPrefix + topic, kafka);
  return new FeedTransport(feed?.url || NO_FEED, feed?.token, fetch);
}
