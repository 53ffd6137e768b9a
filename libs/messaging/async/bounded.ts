import { unavailable } from '../errors/framework-error.ts';

/** What ends a wait early. */
export interface Bounds {
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
}

/** Waits for `work`, but no longer than the bounds allow. The work itself is not stopped. */
export function bounded<Result>(
  work: () => Promise<Result>,
  name: string,
  { timeoutMs, signal }: Bounds,
): Promise<Result> {
  if (timeoutMs === undefined && !signal) return work();
  signal?.throwIfAborted();
  return new Promise((resolve, reject) => {
    // First, so that no timer is left behind if it throws.
    const working = work();
    const fail = (error: Error) => {
      disarm();
      reject(error);
    };
    const abort = () => fail(signal?.reason as Error);
    const expire = () => fail(unavailable('timeout', `${name} took more than ${timeoutMs} ms.`));
    const timer = timeoutMs === undefined ? undefined : setTimeout(expire, timeoutMs);
    const disarm = () => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', abort);
    };
    signal?.addEventListener('abort', abort);
    if (signal?.aborted) abort();
    working.then((result) => {
      disarm();
      resolve(result);
    }, fail);
  });
}
