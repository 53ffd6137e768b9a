import type { KafkaRecord } from '@platformatic/kafka';
import { STRUCTURED } from '../cloud-event.ts';
import { isJson } from '../inbox/record.ts';
import { MESSAGE_BYTES, type Content, type Received } from '../inbox/transport.ts';

const utf8 = new TextDecoder('utf-8', { fatal: true });

/** What a Kafka record holds, in the structured or the binary mode of CloudEvents' Kafka binding. */
export function readRecord({ key, value, headers }: KafkaRecord): Omit<Received, 'cursor'> {
  const texts = new Map<string, string>();
  for (const [name, text] of headers) texts.set(String(name).toLowerCase(), text?.toString() ?? '');
  const contentType = texts.get('content-type');
  const isBinary =
    texts.has('ce_specversion') && !contentType?.toLowerCase().startsWith(STRUCTURED);
  const attributes = isBinary ? attributesIn(texts) : undefined;
  const content = contentOf(value ?? Buffer.alloc(0), attributes);
  return { content, key: key ? keyOf(key) : undefined, traceparent: texts.get('traceparent') };
}

function attributesIn(headers: ReadonlyMap<string, string>): Record<string, unknown> {
  const named = ['specversion', 'id', 'source', 'type', 'subject', 'time', 'traceparent'];
  return {
    ...Object.fromEntries(named.map((name) => [name, headers.get(`ce_${name}`)])),
    datacontenttype: headers.get('content-type'),
  };
}

function contentOf(bytes: Buffer, attributes: Record<string, unknown> | undefined): Content {
  const unreadable = (problem: string) => ({ problem, bytes, attributes });
  if (bytes.length === 0) return attributes ? { event: attributes } : unreadable('It is empty.');
  if (attributes && bytes.length > MESSAGE_BYTES) return unreadable('It is too large.');
  if (!isJson(attributes?.datacontenttype)) return unreadable('Its content-type is not JSON.');
  try {
    const json: unknown = JSON.parse(utf8.decode(bytes));
    return { event: attributes ? { ...attributes, data: json } : json };
  } catch {
    return unreadable('It is not JSON in UTF-8.');
  }
}

function keyOf(key: Buffer): string {
  const text = key.toString();
  return /^[^\p{Cc}\uFFFD]{0,1024}$/u.test(text) ? text : key.toString('base64', 0, 512);
}
