import type { Message } from '#messaging';
import { pino, type DestinationStream, type Logger } from 'pino';
import { traceIdOf } from './trace-context.ts';

export type { Logger };

// Only these fields: errors from drivers carry connections, settings and rows.
function describeError(error: unknown, depth = 0): unknown {
  if (!(error instanceof Error)) return { message: String(error) };
  const { name: type, message, stack, cause } = error;
  return {
    type,
    code: 'code' in error ? error.code : undefined,
    message,
    stack,
    cause: cause === undefined || depth > 4 ? undefined : describeError(cause, depth + 1),
  };
}

/** A logger that writes JSON lines: to standard output or another destination, and to `sink`. */
export function createLogger(
  service: string,
  level: string,
  destination?: DestinationStream,
  sink?: (json: string) => void,
): Logger {
  const serializers = { err: (error: unknown) => describeError(error) };
  const streamWrite = (json: string) => {
    try {
      sink?.(json);
    } catch {
      // Telemetry must never fail the work that it observes, nor lose the line.
    }
    return json;
  };
  return pino({ name: service, level, serializers, hooks: { streamWrite } }, destination);
}

/** A logger whose lines name this message and its trace. */
export function logFor(log: Logger, { name, metadata }: Message): Logger {
  return log.child({
    message: name,
    trace_id: traceIdOf(metadata),
    correlation_id: metadata.correlationId,
  });
}

const MOST_WARNINGS = 1000;
const warnings = new WeakMap<Logger, Set<string>>();

/** Logs a slip in the program's own code, if there is one, the first time that it is met. */
export function warnOnce(log: Logger, text: string | undefined): void {
  if (text === undefined) return;
  const logged = warnings.get(log) ?? new Set();
  if (logged.has(text) || logged.size >= MOST_WARNINGS) return;
  warnings.set(log, logged.add(text));
  log.warn(text);
}
