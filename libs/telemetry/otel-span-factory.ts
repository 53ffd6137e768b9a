import { context, ROOT_CONTEXT, SpanKind, trace } from '@opentelemetry/api';
import type { Attributes as ApiAttributes, Context, Tracer } from '@opentelemetry/api';
import { getRPCMetadata } from '@opentelemetry/core';
import { Registry, type Message, type Metadata, type Unregister } from '#messaging/internal';
import { payloadAttribute } from './attribute-providers.ts';
import { OtelSpan } from './otel-span.ts';
import {
  noSpan,
  type AttributeProvider,
  type Span,
  type SpanFactory,
  type SpanName,
  type SpanOptions,
} from './span-factory.ts';
import { baggageOf, contextOf, spanContextOf } from './propagation.ts';
import { isTraceparent, isUnsampled } from './trace-context.ts';
import { UnsampledSpan } from './unsampled-span.ts';

const kinds = { internal: SpanKind.INTERNAL, server: SpanKind.SERVER, client: SpanKind.CLIENT };

/** Makes spans with an OpenTelemetry tracer, by the messaging conventions. */
export class OtelSpanFactory implements SpanFactory {
  readonly #tracer: Tracer;
  readonly #providers = new Registry<AttributeProvider>();

  #withholdsFromSteps = false;

  /** Spans stay in this process, so they may quote errors as its log does. @internal */
  isPrivate = false;

  /** The sampler is known to leave out every child of a span that it has left out. @internal */
  samplesByParent = false;

  constructor(tracer: Tracer = trace.getTracer('myelin')) {
    this.#tracer = tracer;
  }

  root(name: SpanName, options: SpanOptions = {}): Span {
    return this.#start(name, ROOT_CONTEXT, options);
  }

  incoming(name: SpanName, caller: Metadata, options: SpanOptions = {}): Span {
    return this.#start(name, contextOf(caller, true), options);
  }

  dispatch(operation: string, message: Message, options: SpanOptions = {}): Span {
    const { metadata } = message;
    if (this.#leavesOut(metadata)) return new UnsampledSpan(metadata);
    const parent = isTraceparent(metadata.traceparent) ? contextOf(metadata) : context.active();
    return this.#start(`${operation} ${message.name}`, parent, options, SpanKind.PRODUCER, message);
  }

  handler(
    operation: string,
    message: Message,
    options: SpanOptions & { linked?: boolean } = {},
  ): Span {
    const { linked, links = [] } = options;
    if (!linked && this.#leavesOut(message.metadata)) return new UnsampledSpan(message.metadata);
    return this.#start(
      `${operation} ${message.name}`,
      linked ? baggageOf(message.metadata) : contextOf(message.metadata),
      linked ? { ...options, links: [message.metadata, ...links] } : options,
      SpanKind.CONSUMER,
      message,
    );
  }

  internal(name: SpanName, parent: Metadata, options: SpanOptions = {}): Span {
    if (this.#leavesOut(parent)) return new UnsampledSpan(parent);
    return isTraceparent(parent.traceparent)
      ? this.#start(name, contextOf(parent), options)
      : noSpan;
  }

  /** The span that OpenTelemetry's HTTP instrumentation has made for this request, if it has. @internal */
  instrumented(route: string | undefined): Span | undefined {
    const active = context.active();
    const request = getRPCMetadata(active);
    if (!request || !trace.isSpanContextValid(request.span.spanContext())) return undefined;
    // The instrumentation names its span after this, and ends it.
    request.route = route;
    const withData = this.#withData;
    return new OtelSpan(request.span, active, { isStep: true, withData, isBorrowed: true });
  }

  /** @internal */
  withholdFromSteps(): void {
    this.#withholdsFromSteps = true;
  }

  addAttributeProvider(provider: AttributeProvider): Unregister {
    return this.#providers.add(provider);
  }

  #leavesOut(parent: Metadata): boolean {
    return this.samplesByParent && isUnsampled(parent);
  }

  #start(
    name: SpanName,
    parent: Context,
    options: SpanOptions,
    kind = kinds[options.kind ?? 'internal'],
    message?: Message,
  ): Span {
    const links = options.links?.flatMap((link) => {
      const linked = spanContextOf(link, true);
      const isElsewhere = linked && linked.traceId !== trace.getSpanContext(parent)?.traceId;
      return isElsewhere ? { context: linked } : [];
    });
    const text = typeof name === 'string' ? name : name();
    const span = this.#tracer.startSpan(text, { kind, links }, parent);
    if (span.isRecording()) {
      if (message) span.setAttributes(this.#attributesOf(message, kind));
      if (options.attributes) span.setAttributes(options.attributes());
    }
    const withData = this.#withData && (message !== undefined || !this.#withholdsFromSteps);
    return new OtelSpan(span, parent, { isStep: message === undefined, withData });
  }

  get #withData(): boolean {
    return this.isPrivate || this.#providers.items.includes(payloadAttribute);
  }

  #attributesOf(message: Message, kind: SpanKind): ApiAttributes {
    const operation = kind === SpanKind.PRODUCER ? 'send' : 'process';
    const attributes: ApiAttributes = {
      'messaging.system.name': 'myelin',
      // The conventions' older name for it, which saved searches may use.
      'messaging.system': 'myelin',
      'messaging.operation.type': operation,
      'messaging.operation.name': operation,
      'messaging.destination.name': message.name,
      'messaging.message.id': message.id,
      'messaging.message.conversation_id': message.metadata.correlationId,
    };
    for (const provider of this.#providers.items) {
      try {
        Object.assign(attributes, provider(message));
      } catch (error) {
        // Tracing must never fail the work that it observes.
        attributes['myelin.attribute_provider.error'] =
          error instanceof Error ? error.name : 'thrown';
      }
    }
    return attributes;
  }
}
