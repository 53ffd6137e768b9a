// For the other libs only. What this adds to the public exports may change in any release.
export * from './index.ts';
export { onlyInTrace } from './ambient.ts';
export { metadataAttributes, payloadAttribute } from './attribute-providers.ts';
export { failureOf, tracedFetch, withoutCredentials } from './fetch.ts';
export { createLogger, logFor, warnOnce } from './log.ts';
export { logSinkOf } from './log-sink.ts';
export { Metrics, outcomeOf, secondsSince } from './metrics.ts';
export { callerOf } from './propagation.ts';
export type { RecentTraces } from './recent/recent-traces.ts';
export { noSpan } from './span-factory.ts';
export { silentTelemetry } from './telemetry.ts';
export { isFresh, isTraceparent, isUnsampled, traceIdOf, unsampledTrace } from './trace-context.ts';
export { FLUSH_MS, withoutSpans } from './tracing.ts';
