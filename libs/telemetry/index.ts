export { metadataAttributes, payloadAttribute } from './attribute-providers.ts';
export { createLogger, logFor, type Logger } from './log.ts';
export { Metrics, outcomeOf, secondsSince, type Observe } from './metrics.ts';
export { OtelSpanFactory } from './otel-span-factory.ts';
export {
  noSpan,
  noSpans,
  type AttributeProvider,
  type Attributes,
  type Span,
  type SpanFactory,
  type SpanName,
  type SpanOptions,
} from './span-factory.ts';
export { silentTelemetry, type Telemetry } from './telemetry.ts';
export { isFresh, isTraceparent, traceIdOf, unsampledTrace } from './trace-context.ts';
export { startTracing, withoutSpans, type Tracing, type TracingOptions } from './tracing.ts';
