import { checkName, checkOptions, FrameworkError, type EventType } from '#messaging/internal';
import type { DeadLetterOptions } from '#processors';

/** Where another service's feed is. */
export interface FeedAddress {
  /** It may be unset where the inbox reads Kafka, or the service does not serve. */
  readonly url: string | undefined;
  /** A bearer token, or a function that gives one for each request. */
  readonly token?: string | (() => string | Promise<string>) | undefined;
}

/** What an inbox is declared with. */
export interface InboxOptions {
  /** The events to take, each named as its CloudEvents' `type` is, without the `.v1`. */
  readonly events: readonly EventType[];
  readonly feed?: FeedAddress;
  /** Read instead of the feed when `KAFKA_BROKERS` is set. */
  readonly topic?: string;
  /** Events of an earlier time are passed over. Unless given, it takes the producer's whole history. */
  readonly since?: Date;
  /** Whether a subject's later events wait behind one that is parked. They do, unless this is false. */
  readonly ordered?: boolean;
  readonly deadLetters?: Partial<DeadLetterOptions>;
}

/** A declared inbox. Its name is that of its processor. */
export interface Inbox extends InboxOptions {
  readonly name: string;
}

/**
 * Declares the events that a service takes from another. Each is stored once in this service's own
 * log, where handlers, projections and sagas get it like any other.
 */
export function defineInbox(name: string, options: InboxOptions): Inbox {
  checkOptions(name, options, ['events', 'feed', 'topic', 'since', 'ordered', 'deadLetters']);
  checkOptions(`The feed of ${name}`, options.feed, ['url', 'token']);
  const { events, feed, topic, since } = options;
  const refuse = (fault: string) => {
    throw new FrameworkError('invalid-definition', `The inbox ${name} ${fault}.`);
  };
  if (!Array.isArray(events) || events.length === 0) refuse('needs a list of `events`');
  if (!feed && topic === undefined) refuse('needs a `feed`, a `topic`, or both');
  if (feed?.url && !/^https?:$/.test(URL.parse(feed.url)?.protocol ?? ''))
    refuse('needs an http:// or https:// URL for its feed');
  if (topic !== undefined && !/^[\w.-]{1,200}$/.test(topic))
    refuse('needs a topic of up to 200 letters, digits, dots, dashes and underscores');
  if (since !== undefined && !(since instanceof Date && Number.isFinite(since.getTime())))
    refuse('needs a valid Date for `since`');
  return { ...options, name: checkName(name) };
}
