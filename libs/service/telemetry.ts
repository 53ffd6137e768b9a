import type { Settings } from '#settings';
import { createLogger, metadataAttributes, Metrics, payloadAttribute } from '#telemetry/internal';
import type { Logger, Telemetry, Tracing } from '#telemetry';

/** The logger that the settings ask for: for people at a terminal, and otherwise JSON lines. */
export async function loggerFor(name: string, settings: Settings): Promise<Logger> {
  const atTerminal = process.stdout.isTTY && settings.NODE_ENV !== 'production';
  const format = settings.LOG_FORMAT ?? (atTerminal ? 'pretty' : 'json');
  if (format === 'json') return createLogger(name, settings.LOG_LEVEL);
  const { PinoPretty } = await import('pino-pretty');
  return createLogger(
    name,
    settings.LOG_LEVEL,
    PinoPretty({ ignore: 'pid,hostname,name', sync: true }),
  );
}

/** A service's telemetry. Payloads and metadata reach its spans only if the settings allow. */
export function telemetryFor(
  name: string,
  settings: Settings,
  { spans }: Tracing,
  log: Logger,
): Telemetry {
  if (settings.TRACE_PAYLOADS) spans.addAttributeProvider(payloadAttribute);
  if (settings.TRACE_METADATA.length > 0) {
    spans.addAttributeProvider(metadataAttributes(settings.TRACE_METADATA));
  }
  return { spans, log, metrics: new Metrics(name) };
}
