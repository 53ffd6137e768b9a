import type { Settings } from '#settings';
import {
  createLogger,
  logSinkOf,
  metadataAttributes,
  Metrics,
  payloadAttribute,
} from '#telemetry/internal';
import type { Logger, Telemetry, TraceBuffer, Tracing } from '#telemetry';

/** The logger that the settings ask for: for people at a terminal, and otherwise JSON lines. */
export async function loggerFor(
  name: string,
  settings: Settings,
  tracing?: Tracing,
): Promise<Logger> {
  const sink = tracing && logSinkOf(tracing);
  const atTerminal = process.stdout.isTTY && settings.NODE_ENV !== 'production';
  const format = settings.LOG_FORMAT ?? (atTerminal ? 'pretty' : 'json');
  if (format === 'json') return createLogger(name, settings.LOG_LEVEL, undefined, sink);
  const { PinoPretty } = await import('pino-pretty');
  return createLogger(
    name,
    settings.LOG_LEVEL,
    PinoPretty({ ignore: 'pid,hostname,name', sync: true }),
    sink,
  );
}

const USUAL_BUFFER_BYTES = 32 * 1024 * 1024;

/** How much to keep for the console. Unless told, it stands in for a collector during development. */
export function traceBufferFor({ TRACE_BUFFER_BYTES, NODE_ENV }: Settings): TraceBuffer {
  return (areSpansSent) =>
    TRACE_BUFFER_BYTES ?? (areSpansSent || NODE_ENV === 'production' ? 0 : USUAL_BUFFER_BYTES);
}

/** A service's telemetry. Payloads and metadata reach its spans only if the settings allow. */
export function telemetryFor(
  name: string,
  settings: Settings,
  { spans, meter }: Tracing,
  log: Logger,
): Telemetry {
  if (settings.TRACE_PAYLOADS) spans.addAttributeProvider(payloadAttribute);
  if (settings.TRACE_METADATA.length > 0) {
    spans.addAttributeProvider(metadataAttributes(settings.TRACE_METADATA));
  }
  return { spans, log, metrics: new Metrics(name, meter) };
}
