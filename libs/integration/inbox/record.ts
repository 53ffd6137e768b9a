import { isUtf8 } from 'node:buffer';
import { hash } from 'node:crypto';
import type { EventRecord } from '#event-store';
import { isPlainText, limits, type Metadata } from '#messaging/internal';
import { isTraceparent } from '#telemetry/internal';
import { LONGEST_ATTRIBUTE, parseType } from '../cloud-event.ts';
import { MESSAGE_BYTES, type Content, type Received } from './transport.ts';

/** What a received message's record has for metadata. */
export interface Envelope extends Metadata {
  /** Stands for the CloudEvent's `source` and `id`, which together tell a repeat. */
  readonly correlationId: string;
  readonly source?: string;
  readonly subject?: string;
  readonly partition?: string;
  readonly offset?: string;
  /** Why it is not a CloudEvent with JSON data. The record's content is then what came. */
  readonly problem?: string;
}

/** The name of a record whose message has no `type`. No event can have it. */
export const NO_TYPE = '(no type)';
/** The name of a record that stands for no message. */
export const NO_MESSAGE = '(no message)';

/** This much of a message that is too large is kept. */
const START_BYTES = 4096;
const TIME = /^(?!000[01]|9999)\d{4}-\d\d-\d\d[Tt]\d\d:\d\d:\d\d(\.\d+)?([Zz]|[+-]\d\d:\d\d)$/;
const JSON_TYPE = /^[^;]*[/+]json\s*(;|$)/i;

type Fields = Readonly<Record<string, unknown>>;

/**
 * A message as processors take it. This never throws: what is wrong with a message travels in its
 * record, so that it can be parked. `position` counts the inbox's messages.
 */
export function recordOf(received: Received, position: number): EventRecord {
  const { content, partition, offset } = received;
  const fields = fieldsOf(content && ('event' in content ? content.event : content.attributes));
  const [id, source, type, subject, time] = [
    textOf(fields.id),
    textOf(fields.source),
    textOf(fields.type),
    textOf(fields.subject) ?? textOf(received.key),
    timeOf(fields.time),
  ];
  const { problem, text } = content ? bodyOf(content, fields, time) : { text: 'null' };
  const { name, version } = parseType(type ?? (content ? NO_TYPE : NO_MESSAGE));
  const envelope: Envelope = {
    correlationId: id && source ? identityOf(source, id) : hash('sha256', text, 'base64url'),
    traceparent: [received.traceparent, fields.traceparent].find(isTraceparent),
    source,
    // A message that is no CloudEvent is given no subject, so that parking it holds up none.
    subject: id && source && type && subject,
    partition: partition?.toString(),
    offset: offset?.toString(),
    problem,
  };
  return {
    position,
    id: id ?? '',
    name,
    version,
    time: time ?? new Date().toISOString(),
    tags: [],
    metadata: JSON.stringify(envelope),
    format: 'text',
    content: text,
  };
}

/** Whether a content type is JSON's. With none, CloudEvents' data is JSON. */
export function isJson(contentType: unknown): boolean {
  return typeof contentType === 'string' ? JSON_TYPE.test(contentType) : true;
}

// A source is a URI, and so has no space in it. One that has must not pass for another.
function identityOf(source: string, id: string): string {
  const plain = `${source} ${id}`;
  if (plain.length <= limits.tagLength && !source.includes(' ')) return plain;
  return hash('sha256', JSON.stringify([source, id]), 'base64url');
}

/** The event's data as JSON text or, with a problem, what is kept of the message. */
function bodyOf(
  content: Content,
  fields: Fields,
  time: string | undefined,
): { problem?: string; text: string } {
  if ('problem' in content) return kept(content.problem, content.bytes);
  let problem = problemWith(content.event, fields, time);
  try {
    const text = problem ? JSON.stringify(content.event) : dataOf(fields);
    const isLarge = text.length * 3 > MESSAGE_BYTES && Buffer.byteLength(text) > MESSAGE_BYTES;
    if (isLarge) return kept(problem ?? 'It is too large.', Buffer.from(text));
    return { problem, text };
  } catch (error) {
    // Only by a stack overflow can JSON that was parsed fail to be written.
    if (error instanceof RangeError) return { problem: 'It is nested too deeply.', text: 'null' };
    problem = 'Its data_base64 is not JSON.';
    return kept(problem, Buffer.from(String(fields.data_base64), 'base64'));
  }
}

function dataOf({ data = {}, data_base64: encoded }: Fields): string {
  if (typeof encoded !== 'string') return JSON.stringify(data);
  const bytes = Buffer.from(encoded, 'base64');
  return JSON.stringify(JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(bytes)));
}

function problemWith(event: unknown, fields: Fields, time: string | undefined): string | undefined {
  if (event !== fields) return 'It is not a JSON object.';
  if (fields.specversion !== '1.0') return 'Its specversion is not "1.0".';
  for (const name of ['id', 'source', 'type', ...(isSet(fields.subject) ? ['subject'] : [])]) {
    if (textOf(fields[name])) continue;
    return `Its ${name} must be text of 1 to ${LONGEST_ATTRIBUTE} characters, with no control character.`;
  }
  if (isSet(fields.time) && !time) return 'Its time is not in RFC 3339.';
  return isJson(fields.datacontenttype) ? undefined : 'Its datacontenttype is not JSON.';
}

function kept(problem: string, all: Buffer): { problem: string; text: string } {
  const isCut = all.length > MESSAGE_BYTES;
  const bytes = isCut ? all.subarray(0, START_BYTES) : all;
  const note = ` It has ${all.length} bytes; the limit is ${MESSAGE_BYTES}, and only its start is kept.`;
  const body = isUtf8(all) ? { text: bytes.toString() } : { base64: bytes.toString('base64') };
  return { problem: isCut ? problem + note : problem, text: JSON.stringify(body) };
}

const isSet = (value: unknown) => value !== undefined && value !== null;

function fieldsOf(value: unknown): Fields {
  return typeof value === 'object' && value && !Array.isArray(value) ? (value as Fields) : {};
}

function textOf(value: unknown): string | undefined {
  const fits = typeof value === 'string' && value.length <= LONGEST_ATTRIBUTE && isPlainText(value);
  return (fits && value) || undefined;
}

function timeOf(value: unknown): string | undefined {
  const ms = typeof value === 'string' && TIME.test(value) ? Date.parse(value) : NaN;
  return Number.isNaN(ms) ? undefined : new Date(ms).toISOString();
}
