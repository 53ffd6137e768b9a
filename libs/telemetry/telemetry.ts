import { createLogger, type Logger } from './log.ts';
import { Metrics } from './metrics.ts';
import { noSpans, type SpanFactory } from './span-factory.ts';

/** Where a service's parts report what they do. */
export interface Telemetry {
  readonly spans: SpanFactory;
  readonly metrics: Metrics;
  readonly log: Logger;
}

/** Telemetry that traces and logs nothing, for tests and scripts. */
export function silentTelemetry(service = 'test'): Telemetry {
  return { spans: noSpans, metrics: new Metrics(service), log: createLogger(service, 'silent') };
}
