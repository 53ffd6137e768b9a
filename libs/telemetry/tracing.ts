import { metrics, type Meter } from '@opentelemetry/api';
import type { NodeSDKConfiguration } from '@opentelemetry/sdk-node';
import { bounded } from '#messaging/internal';
import { exportedSignals, normaliseChoices } from './export-settings.ts';
import { OtelSpanFactory } from './otel-span-factory.ts';
import { RecentTraces } from './recent/recent-traces.ts';
import { runningSdk } from './running-sdk.ts';
import { noSpans, type SpanFactory } from './span-factory.ts';
import { startSdk } from './start-sdk.ts';

/** A process's tracing. */
export interface Tracing {
  /**
   * - `exporting`: spans are made, and sent or kept.
   * - `ids-only`: there is nowhere to put spans, so none is made; requests still get trace ids.
   * - `off`: `OTEL_SDK_DISABLED` is set.
   */
  readonly mode: 'exporting' | 'ids-only' | 'off';
  readonly spans: SpanFactory;
  /** The traces that are kept for the console, if any are. @internal */
  readonly recent?: RecentTraces;
  /** Spans go nowhere else. @internal */
  readonly isOnlyInMemory?: boolean;
  /** Present if metrics are sent out. @internal */
  readonly meter?: Meter;
  /** @internal */
  readonly exportsLogs?: boolean;
  /** Sends the spans that wait, giving up quickly on a collector that does not answer. */
  stop(): Promise<void>;
}

/** What to give the SDK besides the `OTEL_*` variables. */
export type TracingOptions = Partial<NodeSDKConfiguration>;

/** How many bytes of recent traces to keep for the console. None, unless given. */
export type TraceBuffer = number | ((areSpansSent: boolean) => number);

/** How long a collector gets to take what is left. */
export const FLUSH_MS = 2000;

/** Tracing that makes no spans. */
export function withoutSpans(mode: 'ids-only' | 'off' = 'ids-only'): Tracing {
  return { mode, spans: noSpans, stop: () => Promise.resolve() };
}

/**
 * Starts the OpenTelemetry SDK as the `OTEL_*` variables of the process say, or joins one that has
 * been preloaded. The SDK is global: call this once, and give the result to every service of the process.
 */
export async function startTracing(
  serviceName: string,
  configuration: TracingOptions = {},
  buffer: TraceBuffer = 0,
): Promise<Tracing> {
  const { env } = process;
  if (env.OTEL_SDK_DISABLED?.trim().toLowerCase() === 'true') return withoutSpans('off');
  for (const warning of normaliseChoices(env)) console.warn(warning);
  const name = env.OTEL_SERVICE_NAME?.trim() || serviceName;
  const byEnv = exportedSignals(env);
  const preloaded = runningSdk();
  const has = (pattern: RegExp) =>
    Object.entries(configuration).some(([key, value]) => value && pattern.test(key));
  const sends = {
    traces: byEnv.traces || preloaded !== undefined || has(/^(traceExporter|spanProcessor)/),
    metrics: byEnv.metrics || has(/^metricReader/),
    logs: byEnv.logs || has(/^logRecordProcessor/),
  };
  const bytes = typeof buffer === 'number' ? buffer : buffer(sends.traces);
  const recent = bytes > 0 ? new RecentTraces(bytes) : undefined;
  const makesSpans = sends.traces || recent !== undefined;
  if (!makesSpans && !sends.metrics && !sends.logs && !env.OTEL_PROPAGATORS) return withoutSpans();

  preloaded?.nameIfUnknown(name);
  const sdk = preloaded ?? (await startSdk(name, configuration, sends, recent));
  if (recent && sends.traces) runningSdk()?.addSpanProcessor(recent);
  const flush = () => bounded(() => sdk.shutdown(), 'Sending spans', { timeoutMs: FLUSH_MS });
  const samplesByParent =
    !preloaded &&
    !configuration.sampler &&
    (env.OTEL_TRACES_SAMPLER?.startsWith('parentbased_') ?? true);
  return {
    mode: makesSpans ? 'exporting' : 'ids-only',
    spans: makesSpans
      ? Object.assign(new OtelSpanFactory(), { isPrivate: !sends.traces, samplesByParent })
      : noSpans,
    recent,
    isOnlyInMemory: makesSpans && !sends.traces,
    meter: sends.metrics ? metrics.getMeter('myelin') : undefined,
    exportsLogs: sends.logs,
    stop: () => flush().catch(() => undefined),
  };
}
