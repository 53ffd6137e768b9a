export type { Fetch } from './fetch.ts';
export type { Logger } from './log.ts';
export type { Metrics, Observe } from './metrics.ts';
export { OtelSpanFactory } from './otel-span-factory.ts';
export {
  noSpans,
  type AttributeProvider,
  type Attributes,
  type Span,
  type SpanFactory,
  type SpanName,
  type SpanOptions,
} from './span-factory.ts';
export type { Telemetry } from './telemetry.ts';
export { startTracing, type TraceBuffer, type Tracing, type TracingOptions } from './tracing.ts';
