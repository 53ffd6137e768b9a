import {
  context,
  SpanStatusCode,
  trace,
  TraceFlags,
  type Context,
  type Span as ApiSpan,
} from '@opentelemetry/api';
import {
  hasCode,
  isCancellation,
  isRefusal,
  type Message,
  type Metadata,
} from '#messaging/internal';
import { errorAttributes } from './error-attributes.ts';
import { metadataOf } from './propagation.ts';
import type { Attributes, Span } from './span-factory.ts';

/** How a span takes the error that ends it. */
export interface Reporting {
  /** Whether it is a step of work that is tried again when it loses a race. */
  readonly isStep: boolean;
  /** Whether users' data may go into it. */
  readonly withData: boolean;
  /** Another instrumentation has started it, and will end it. */
  readonly isBorrowed?: boolean;
}

/** A span of OpenTelemetry's. */
export class OtelSpan implements Span {
  readonly #span: ApiSpan;
  readonly #parent: Context;
  readonly #reporting: Reporting;
  #context: Metadata | undefined;

  constructor(span: ApiSpan, parent: Context, reporting: Reporting) {
    this.#span = span;
    this.#parent = parent;
    this.#reporting = reporting;
  }

  get context(): Metadata {
    return (this.#context ??= metadataOf(this.#parent, this.#span.spanContext()));
  }

  get sampledTraceId(): string | undefined {
    const { traceId, traceFlags } = this.#span.spanContext();
    return traceFlags & TraceFlags.SAMPLED ? traceId : undefined;
  }

  setAttributes(attributes: Attributes): void {
    this.#span.setAttributes(attributes);
  }

  propagate<M extends Message>(message: M): M {
    const metadata = { ...message.metadata, ...this.context };
    // The state of the trace that the message came from says nothing about a new one.
    if (metadata.tracestate && !this.context.tracestate) delete metadata.tracestate;
    return Object.freeze({ ...message, metadata: Object.freeze(metadata) });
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
    if (error !== undefined && this.#span.isRecording()) this.#report(error);
    if (!this.#reporting.isBorrowed) this.#span.end();
  }

  #report(error: unknown): void {
    const span = this.#span;
    const { isStep, withData } = this.#reporting;
    if (isRefusal(error)) span.setAttribute('myelin.refusal.code', error.code);
    else if (isCancellation(error)) span.setAttribute('myelin.cancelled', true);
    else if (isStep && hasCode(error, 'concurrency-conflict'))
      span.setAttribute('myelin.conflict', true);
    else {
      const attributes = errorAttributes(error, withData);
      span.setAttribute('error.type', attributes['exception.type']);
      span.addEvent('exception', { ...attributes });
      span.setStatus({ code: SpanStatusCode.ERROR, message: attributes['exception.message'] });
    }
  }
}
