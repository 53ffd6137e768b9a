import { randomUUID } from 'node:crypto';

/** Text that travels with a message and passes on to every message that it causes. */
export interface Metadata {
  /** The id of the first message of the chain. */
  readonly correlationId?: string;
  /** The id of the message whose handler made this one. */
  readonly causationId?: string;
  /** The name of that message. */
  readonly causedBy?: string;
  /** The id of the nearest event up the chain. Commands are not stored; this bridges them. */
  readonly triggerId?: string;
  /** The saga that sent the command, its instance, and the message that it was handling at the time. */
  readonly saga?: string;
  readonly sagaId?: string;
  readonly sagaStep?: string;
  /** The subject of the authenticated caller who started the chain. */
  readonly principal?: string;
  /** W3C trace context. */
  readonly traceparent?: string;
  readonly tracestate?: string;
  /** W3C baggage. */
  readonly baggage?: string;
  readonly [key: string]: string | undefined;
}

/** An immutable command, event or query. */
export interface Message<Payload = unknown> {
  readonly kind: 'command' | 'event' | 'query';
  readonly id: string;
  readonly name: string;
  readonly version: number;
  /** When it was made, in ISO 8601. */
  readonly time: string;
  readonly payload: Payload;
  readonly metadata: Metadata;
}

/** The authenticated caller. */
export interface Principal {
  readonly subject: string;
  readonly scopes: readonly string[];
  readonly claims: Readonly<Record<string, unknown>>;
}

const noSaga: Metadata = { saga: undefined, sagaId: undefined, sagaStep: undefined };

const clock = { ms: 0, iso: '', idPrefix: '' };

function tick(): typeof clock {
  const ms = Date.now();
  if (ms !== clock.ms) {
    const hex = ms.toString(16).padStart(12, '0');
    clock.ms = ms;
    clock.iso = new Date(ms).toISOString();
    clock.idPrefix = `${hex.slice(0, 8)}-${hex.slice(8)}-7`;
  }
  return clock;
}

/** A UUID of version 7. Such ids sort by time, so an index of them grows at one end. */
export function newId(): string {
  return tick().idPrefix + randomUUID().slice(15);
}

/** The present, in ISO 8601. */
export function now(): string {
  return tick().iso;
}

/** The message of a unit of work that no one message has asked for, such as a batch. */
export function backgroundMessage(name: string): Message {
  return Object.freeze({
    kind: 'command',
    id: newId(),
    name,
    version: 1,
    time: now(),
    payload: null,
    metadata: Object.freeze({}),
  });
}

/** A copy of the message with these entries added to its metadata. */
export function withMetadata<M extends Message>(message: M, entries: Metadata): M {
  return Object.freeze({
    ...message,
    metadata: Object.freeze({ ...message.metadata, ...entries }),
  });
}

/**
 * Places a message in a chain: after `cause`, whose metadata it inherits, or else at the start of
 * a new one. A message that already has a cause keeps it.
 */
export function correlate<M extends Message>(message: M, cause?: Message): M {
  if (!cause) {
    if (message.metadata.correlationId) return message;
    return withMetadata(message, { correlationId: message.id });
  }
  if (message.metadata.causationId) return message;
  const metadata: Metadata = {
    ...cause.metadata,
    correlationId: cause.metadata.correlationId ?? cause.id,
    causationId: cause.id,
    causedBy: cause.name,
    ...(cause.kind === 'event' && { triggerId: cause.id }),
    ...(cause.kind === 'event' && cause.metadata.saga && noSaga),
    ...message.metadata,
  };
  return Object.freeze({ ...message, metadata: Object.freeze(metadata) });
}
