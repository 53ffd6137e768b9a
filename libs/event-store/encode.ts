import { getHeapStatistics } from 'node:v8';
import type { Converter } from '#conversion';
import { FrameworkError, isPlainText, limits, messageOf, type NewEvent } from '#messaging/internal';
import type { EventRow } from './records.ts';
import { checkUnsealed, type SealedEvent } from './vault.ts';

/** An append is in memory several times over on its way out, so a larger one would end the process. */
const MOST_BYTES = Math.floor(getHeapStatistics().heap_size_limit / 6);

/**
 * The rows of one append, and their size. Whatever Postgres could refuse is refused here, before
 * the append joins a batch, so that one bad append cannot fail its neighbours.
 */
export function encodeEvents(
  events: readonly SealedEvent[],
  converter: Converter,
): { rows: EventRow[]; bytes: number } {
  within(events.length, limits.eventsPerAppend, 'An append', 'events');
  let bytes = 0;
  let tags = 0;
  const rows = events.map((event) => {
    const { id, time, version, name, metadata } = event;
    const content = event.sealed ?? contentOf(event, converter);
    const metadataText = metadataOf(event);
    const size = Buffer.byteLength(content) + Buffer.byteLength(metadataText);
    bytes += within(size, limits.eventBytes, name, 'bytes');
    within(bytes, MOST_BYTES, 'An append', 'bytes or more, which is too much for this node’s heap');
    // A sealed event's own tags have been counted, and it has one more for each subject.
    if (!event.sealed) within(event.tags.length, limits.tagsPerEvent, name, 'tags');
    tags += event.tags.length;
    const isJson = typeof content === 'string';
    return {
      append: 0,
      id,
      time,
      version,
      type: name,
      tags: event.tags,
      correlation_id: metadata.correlationId,
      metadata: metadataText,
      payload: isJson ? content : undefined,
      format: isJson ? undefined : event.type.format,
      data: isJson ? undefined : Buffer.from(content).toString('base64'),
    };
  });
  within(tags, limits.tagsPerAppend, 'An append', 'tags');
  return { rows, bytes };
}

function contentOf({ name, payload, type }: NewEvent, converter: Converter): string | Uint8Array {
  let content: unknown;
  try {
    content = converter.convert(payload, 'payload', type.format, type.schema);
  } catch (cause) {
    throw unstorable(name, messageOf(cause), cause);
  }
  if (type.format !== 'text') {
    if (content instanceof Uint8Array) return content;
    throw unstorable(name, `The format ${type.format} did not give bytes.`);
  }
  if (typeof content !== 'string' || content === '')
    throw unstorable(name, 'It has no payload. Use an empty object.');
  checkUnsealed(content);
  return content;
}

function metadataOf({ name, metadata }: NewEvent): string {
  for (const key in metadata) {
    if (typeof metadata[key] === 'string' || metadata[key] === undefined) continue;
    throw unstorable(name, `Its metadata entry ${JSON.stringify(key)} is not text.`);
  }
  const { correlationId = '' } = metadata;
  if (correlationId.length > limits.tagLength || !isPlainText(correlationId)) {
    throw unstorable(name, 'Its correlation id is too long, or holds a control character.');
  }
  return JSON.stringify(metadata);
}

function within(amount: number, limit: number, subject: string, unit: string): number {
  if (amount <= limit) return amount;
  throw new FrameworkError('too-large', `${subject} has ${amount} ${unit}; the limit is ${limit}.`);
}

function unstorable(name: string, reason: string, cause?: unknown): FrameworkError {
  return new FrameworkError('invalid-event', `${name} cannot be stored. ${reason}`, { cause });
}
