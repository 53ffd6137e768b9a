import { createRequire } from 'node:module';
import type { NodeSDKConfiguration, tracing } from '@opentelemetry/sdk-node';
import { sparingOldEvents } from './recent/sampler.ts';

/** Loaded before any instrumentation exists. One patches a module when that is next required. */
const LOADED_EARLY = ['http', 'https', 'pg'];

/** Starts an SDK that sends these signals. If traces are not among them, spans go to `onlyProcessor`. */
export async function startSdk(
  serviceName: string,
  configuration: Partial<NodeSDKConfiguration>,
  sends: { traces: boolean; metrics: boolean; logs: boolean },
  onlyProcessor: tracing.SpanProcessor | undefined,
): Promise<{ shutdown(): Promise<void> }> {
  const { env } = process;
  // The SDK's defaults (2,048 waiting, sent 512 at a time) lose spans on a busy node.
  env.OTEL_BSP_MAX_QUEUE_SIZE ||= '16384';
  env.OTEL_BSP_MAX_EXPORT_BATCH_SIZE ||= '2048';
  env.OTEL_BSP_SCHEDULE_DELAY ||= '1000';
  // The process detector would export the command line, which may hold secrets.
  env.OTEL_NODE_RESOURCE_DETECTORS ||= 'host,serviceinstance,env';
  const { NodeSDK, resources, tracing } = await import('@opentelemetry/sdk-node');
  const named = resources.resourceFromAttributes({ 'service.name': serviceName });
  const usual = new tracing.ParentBasedSampler({ root: new tracing.AlwaysOnSampler() });
  const sdk = new NodeSDK({
    resource: resources.defaultResource().merge(named),
    ...(!sends.traces && !env.OTEL_TRACES_SAMPLER && { sampler: sparingOldEvents(usual) }),
    ...configuration,
    ...(!sends.traces && { spanProcessors: onlyProcessor ? [onlyProcessor] : [] }),
    ...(!sends.metrics && { metricReaders: [] }),
    ...(!sends.logs && { logRecordProcessors: [] }),
  });
  sdk.start();
  if (configuration.instrumentations) LOADED_EARLY.map(createRequire(import.meta.url));
  return sdk;
}
