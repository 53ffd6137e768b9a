import {
  context,
  SpanStatusCode,
  trace,
  TraceFlags,
  type Context,
  type Span as ApiSpan,
} from '@opentelemetry/api';
import {
  FrameworkError,
  isCancellation,
  isRefusal,
  messageOf,
  withMetadata,
  type Message,
  type Metadata,
} from '#messaging';
import type { Attributes, Span } from './span-factory.ts';

/** A span of OpenTelemetry's. */
export class OtelSpan implements Span {
  readonly #span: ApiSpan;
  readonly #parent: Context;
  #context: Metadata | undefined;

  constructor(span: ApiSpan, parent: Context) {
    this.#span = span;
    this.#parent = parent;
  }

  get context(): Metadata {
    if (this.#context) return this.#context;
    const { traceId, spanId, traceFlags, traceState } = this.#span.spanContext();
    const traceparent = `00-${traceId}-${spanId}-0${traceFlags & TraceFlags.SAMPLED}`;
    const tracestate = traceState?.serialize();
    return (this.#context = tracestate ? { traceparent, tracestate } : { traceparent });
  }

  get sampledTraceId(): string | undefined {
    const { traceId, traceFlags } = this.#span.spanContext();
    return traceFlags & TraceFlags.SAMPLED ? traceId : undefined;
  }

  setAttributes(attributes: Attributes): void {
    this.#span.setAttributes(attributes);
  }

  propagate<M extends Message>(message: M): M {
    return withMetadata(message, this.context);
  }

  within<Result>(work: () => Result): Result {
    return context.with(trace.setSpan(this.#parent, this.#span), work);
  }

  around<Result>(work: () => Result): Result {
    let result: Result;
    try {
      result = this.within(work);
    } catch (error) {
      this.end(error);
      throw error;
    }
    if (result instanceof Promise) {
      result.then(
        () => this.end(),
        (error: unknown) => this.end(error),
      );
    } else this.end();
    return result;
  }

  end(error?: unknown): void {
    if (isRefusal(error)) this.#span.setAttribute('myelin.refusal.code', error.code);
    else if (error !== undefined && !isCancellation(error)) this.#fail(error);
    this.#span.end();
  }

  #fail(error: unknown): void {
    const name = error instanceof Error ? error.name : typeof error;
    this.#span.setAttribute('error.type', error instanceof FrameworkError ? error.code : name);
    this.#span.recordException(error instanceof Error ? error : messageOf(error));
    this.#span.setStatus({ code: SpanStatusCode.ERROR, message: messageOf(error) });
  }
}
