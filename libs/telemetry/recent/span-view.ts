import { SpanKind, SpanStatusCode, type Attributes } from '@opentelemetry/api';
import { hrTimeToMilliseconds } from '@opentelemetry/core';
import type { tracing } from '@opentelemetry/sdk-node';

const MOST_CHARACTERS = 4096;

/** A span that has ended, for an operator. */
export interface SpanView {
  readonly spanId: string;
  readonly parentSpanId: string | null;
  readonly name: string;
  readonly kind: string;
  readonly startedAt: string;
  /** The same, in milliseconds since 1970, with their fraction. */
  readonly startMs: number;
  readonly durationMs: number;
  readonly status: 'ok' | 'error';
  readonly attributes: Attributes;
  readonly events: readonly { name: string; attributes: Attributes }[];
  readonly links: readonly { traceId: string; spanId: string }[];
}

/** The SDK notes a start to the millisecond, which would misplace short spans. `exactMs` is finer. */
export function viewOf(span: tracing.ReadableSpan, exactMs = NaN): SpanView {
  const notedMs = hrTimeToMilliseconds(span.startTime);
  const startMs = Math.abs(exactMs - notedMs) < 5 ? exactMs : notedMs;
  return {
    spanId: span.spanContext().spanId,
    parentSpanId: span.parentSpanContext?.spanId ?? null,
    name: cut(span.name),
    kind: SpanKind[span.kind].toLowerCase(),
    startedAt: new Date(startMs).toISOString(),
    startMs,
    durationMs: hrTimeToMilliseconds(span.duration),
    status: span.status.code === SpanStatusCode.ERROR ? 'error' : 'ok',
    attributes: cutValues(span.attributes),
    events: span.events.map(({ name, attributes }) => ({
      name,
      attributes: cutValues(attributes),
    })),
    links: span.links.map(({ context: { traceId, spanId } }) => ({ traceId, spanId })),
  };
}

/** The start of a text that is too long to keep. */
export function cut(text: string): string {
  return text.length > MOST_CHARACTERS ? `${text.slice(0, MOST_CHARACTERS)}…` : text;
}

function cutValues(attributes: Attributes = {}): Attributes {
  const isLong = (value: unknown) => String(value).length > MOST_CHARACTERS;
  if (!Object.values(attributes).some(isLong)) return attributes;
  return Object.fromEntries(
    Object.entries(attributes).map(([key, value]) => [
      key,
      isLong(value) ? cut(String(value)) : value,
    ]),
  );
}
