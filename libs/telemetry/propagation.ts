import type { IncomingHttpHeaders } from 'node:http';
import { createTraceState, propagation, ROOT_CONTEXT, trace, TraceFlags } from '@opentelemetry/api';
import type { Context, SpanContext } from '@opentelemetry/api';
import { CompositePropagator, W3CBaggagePropagator } from '@opentelemetry/core';
import { W3CTraceContextPropagator } from '@opentelemetry/core';
import { defaultTextMapGetter as getter, defaultTextMapSetter as setter } from '@opentelemetry/api';
import type { Metadata } from '#messaging';
import { isTraceparent } from './trace-context.ts';

// A trace travels between processes in whatever headers OTEL_PROPAGATORS names, and between
// messages in W3C form: the metadata entries `traceparent`, `tracestate` and `baggage`.

/** Both are stored with every event, for good. */
const MOST_CHARACTERS = { tracestate: 512, baggage: 2048 };

const baggageFormat = new W3CBaggagePropagator();
const w3c = new CompositePropagator({
  propagators: [new W3CTraceContextPropagator(), baggageFormat],
});

// With no SDK there is no global propagator.
const propagator = () =>
  propagation.fields().length > 0 || process.env.OTEL_PROPAGATORS === 'none' ? propagation : w3c;

/** The trace context that a request has brought. */
export function callerOf(headers: IncomingHttpHeaders): Metadata {
  return metadataOf(propagator().extract(ROOT_CONTEXT, headers, getter));
}

/** The headers that pass a message's trace context on. */
export function headersFor(metadata: Metadata): Record<string, string> {
  const headers = {};
  propagator().inject(contextOf(metadata), headers, setter);
  return headers;
}

/** The OpenTelemetry context that a message's metadata stands for. */
export function contextOf(metadata: Metadata, isRemote = false): Context {
  const span = spanContextOf(metadata, isRemote);
  const base = baggageOf(metadata);
  return span ? trace.setSpanContext(base, span) : base;
}

/** A context with a message's baggage, and no parent span. */
export function baggageOf(metadata: Metadata): Context {
  return metadata.baggage ? baggageFormat.extract(ROOT_CONTEXT, metadata, getter) : ROOT_CONTEXT;
}

export function spanContextOf(metadata: Metadata, isRemote: boolean): SpanContext | undefined {
  const { traceparent, tracestate } = metadata;
  if (!isTraceparent(traceparent)) return undefined;
  return {
    traceId: traceparent.slice(3, 35),
    spanId: traceparent.slice(36, 52),
    traceFlags: Number.parseInt(traceparent.slice(53), 16),
    traceState: tracestate ? createTraceState(tracestate) : undefined,
    isRemote,
  };
}

/** The metadata that carries a context's span, or this one, and its baggage. */
export function metadataOf(context: Context, span = trace.getSpanContext(context)): Metadata {
  const entries: Record<string, string> = {};
  if (span && trace.isSpanContextValid(span)) {
    const { traceId, spanId, traceFlags, traceState } = span;
    entries.traceparent = `00-${traceId}-${spanId}-0${traceFlags & TraceFlags.SAMPLED}`;
    if (traceState) entries.tracestate = traceState.serialize();
  }
  baggageFormat.inject(context, entries, setter);
  for (const key of ['tracestate', 'baggage'] as const) {
    if (entries[key] === undefined) continue;
    entries[key] = membersWithin(MOST_CHARACTERS[key], entries[key]);
    if (entries[key] === '') Reflect.deleteProperty(entries, key);
  }
  return entries;
}

/** Those members of a list that fit, each whole. */
function membersWithin(characters: number, list: string): string {
  if (list.length <= characters) return list;
  return list.split(',').reduce((kept, member) => {
    const longer = kept ? `${kept},${member}` : member;
    return longer.length <= characters ? longer : kept;
  }, '');
}
