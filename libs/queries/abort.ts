import type { Unregister } from '#messaging';

/**
 * Aborts the controller when the signal aborts, until undone. `AbortSignal.any` cannot be undone,
 * and on Node 20 leaves a record of each use in a signal that lives long.
 */
export function forwardAbort(from: AbortSignal | undefined, to: AbortController): Unregister {
  const abort = () => to.abort(from?.reason);
  if (from?.aborted) abort();
  else from?.addEventListener('abort', abort);
  return () => from?.removeEventListener('abort', abort);
}
