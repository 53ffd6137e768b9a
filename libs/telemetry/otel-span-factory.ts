import {
  context,
  createTraceState,
  ROOT_CONTEXT,
  SpanKind,
  trace,
  type Attributes as ApiAttributes,
  type Context,
  type SpanContext,
  type Tracer,
} from '@opentelemetry/api';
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
import { isTraceparent } from './trace-context.ts';

const kinds = { internal: SpanKind.INTERNAL, server: SpanKind.SERVER, client: SpanKind.CLIENT };

/** Makes spans with an OpenTelemetry tracer, by the messaging conventions. */
export class OtelSpanFactory implements SpanFactory {
  readonly #tracer: Tracer;
  readonly #providers = new Registry<AttributeProvider>();

  constructor(tracer: Tracer = trace.getTracer('myelin')) {
    this.#tracer = tracer;
  }

  root(name: SpanName, options: SpanOptions = {}): Span {
    return this.#start(name, ROOT_CONTEXT, options);
  }

  incoming(name: SpanName, caller: Metadata, options: SpanOptions = {}): Span {
    return this.#start(name, contextOf(caller, true) ?? ROOT_CONTEXT, options);
  }

  dispatch(operation: string, message: Message, options: SpanOptions = {}): Span {
    const parent = contextOf(message.metadata) ?? context.active();
    return this.#start(`${operation} ${message.name}`, parent, options, SpanKind.PRODUCER, message);
  }

  handler(
    operation: string,
    message: Message,
    options: SpanOptions & { linked?: boolean } = {},
  ): Span {
    const { linked, links = [] } = options;
    return this.#start(
      `${operation} ${message.name}`,
      (linked ? undefined : contextOf(message.metadata)) ?? ROOT_CONTEXT,
      linked ? { ...options, links: [message.metadata, ...links] } : options,
      SpanKind.CONSUMER,
      message,
    );
  }

  internal(name: SpanName, parent: Metadata, options: SpanOptions = {}): Span {
    const within = contextOf(parent);
    return within ? this.#start(name, within, options) : noSpan;
  }

  addAttributeProvider(provider: AttributeProvider): Unregister {
    return this.#providers.add(provider);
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
    const withData = this.#providers.items.includes(payloadAttribute);
    return new OtelSpan(span, parent, { isStep: message === undefined, withData });
  }

  #attributesOf(message: Message, kind: SpanKind): ApiAttributes {
    const operation = kind === SpanKind.PRODUCER ? 'send' : 'process';
    const attributes: ApiAttributes = {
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

function contextOf(metadata: Metadata, isRemote = false): Context | undefined {
  const spanContext = spanContextOf(metadata, isRemote);
  return spanContext && trace.setSpanContext(ROOT_CONTEXT, spanContext);
}

function spanContextOf(metadata: Metadata, isRemote: boolean): SpanContext | undefined {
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
