import type { NodeSDKConfiguration } from '@opentelemetry/sdk-node';
import { bounded } from '#messaging/internal';
import { exportsSpans } from './export-settings.ts';
import { OtelSpanFactory } from './otel-span-factory.ts';
import { noSpans, type SpanFactory } from './span-factory.ts';

/** A process's tracing. */
export interface Tracing {
  /**
   * - `exporting`: spans are made and sent.
   * - `ids-only`: there is nowhere to send spans, so none is made; requests still get trace ids.
   * - `off`: `OTEL_SDK_DISABLED` is set.
   */
  readonly mode: 'exporting' | 'ids-only' | 'off';
  readonly spans: SpanFactory;
  /** Sends the spans that wait, giving up quickly on a collector that does not answer. */
  stop(): Promise<void>;
}

/** What to give the SDK besides the `OTEL_*` variables. */
export type TracingOptions = Partial<NodeSDKConfiguration>;

const FLUSH_MS = 2000;

/** Tracing that makes no spans. */
export function withoutSpans(mode: 'ids-only' | 'off' = 'ids-only'): Tracing {
  return { mode, spans: noSpans, stop: () => Promise.resolve() };
}

/**
 * Starts the OpenTelemetry SDK as the `OTEL_*` variables of the process say. The SDK is global:
 * call this once, and give the result to every service of the process.
 */
export async function startTracing(
  serviceName: string,
  configuration: TracingOptions = {},
): Promise<Tracing> {
  const { env } = process;
  if (env.OTEL_SDK_DISABLED?.trim().toLowerCase() === 'true') return withoutSpans('off');
  const hasOwnExport = configuration.traceExporter ?? configuration.spanProcessors;
  if (!hasOwnExport && !exportsSpans(env)) return withoutSpans();

  // The SDK's defaults (2,048 waiting, sent 512 at a time) lose spans on a busy node.
  env.OTEL_BSP_MAX_QUEUE_SIZE ||= '16384';
  env.OTEL_BSP_MAX_EXPORT_BATCH_SIZE ||= '2048';
  env.OTEL_BSP_SCHEDULE_DELAY ||= '1000';
  // The process detector would export the command line, which may hold secrets.
  env.OTEL_NODE_RESOURCE_DETECTORS ||= 'host,env';
  const { NodeSDK, resources } = await import('@opentelemetry/sdk-node');
  const named = resources.resourceFromAttributes({ 'service.name': serviceName });
  const sdk = new NodeSDK({
    resource: resources.defaultResource().merge(named),
    metricReaders: [],
    logRecordProcessors: [],
    ...configuration,
  });
  sdk.start();
  const flush = () => bounded(() => sdk.shutdown(), 'Sending spans', { timeoutMs: FLUSH_MS });
  return {
    mode: 'exporting',
    spans: new OtelSpanFactory(),
    stop: () => flush().catch(() => undefined),
  };
}
