// For the other libs only. What this adds to the public exports may change in any release.
export * from './index.ts';
export { metadataAttributes, payloadAttribute } from './attribute-providers.ts';
export { tracedFetch, withoutCredentials } from './fetch.ts';
export { createLogger, logFor, warnOnce } from './log.ts';
export { Metrics, outcomeOf, secondsSince } from './metrics.ts';
export { noSpan } from './span-factory.ts';
export { silentTelemetry } from './telemetry.ts';
export { isFresh, isTraceparent, traceIdOf, unsampledTrace } from './trace-context.ts';
export { withoutSpans } from './tracing.ts';
