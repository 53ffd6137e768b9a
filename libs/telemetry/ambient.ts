import { context, trace } from '@opentelemetry/api';
import { suppressTracing } from '@opentelemetry/core';

/** Runs `work` so that other instrumentations make no span of it, and add no header. */
export function untraced<Result>(work: () => Result): Result {
  return context.with(suppressTracing(context.active()), work);
}

/** Lets other instrumentations trace `work` only as part of a span that is under way. */
export function onlyInTrace<Result>(work: () => Result): Result {
  return trace.getActiveSpan()?.isRecording() ? work() : untraced(work);
}
