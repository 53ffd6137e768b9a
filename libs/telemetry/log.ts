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

/** A logger that writes JSON lines, to standard output unless given another destination. */
export function createLogger(
  service: string,
  level: string,
  destination?: DestinationStream,
): Logger {
  const serializers = { err: (error: unknown) => describeError(error) };
  return pino({ name: service, level, serializers }, destination);
}

/** A logger whose lines name this message and its trace. */
export function logFor(log: Logger, { name, metadata }: Message): Logger {
  return log.child({
    message: name,
    trace_id: traceIdOf(metadata),
    correlation_id: metadata.correlationId,
  });
}
