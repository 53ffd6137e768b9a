import { FrameworkError, unavailable } from './errors/framework-error.ts';
import type { Interceptors } from './interceptors.ts';
import type { Message } from './messages/message.ts';

interface Dispatch<M, Context> {
  readonly message: M;
  readonly context: Context;
  readonly timeoutMs: number;
  /** Handling it stores something, which that of a query or of a nested command does not. */
  readonly commits?: boolean;
}

/**
 * Runs a message's dispatch interceptors around `handle`. They have `timeoutMs` before it and as long
 * after it. The clock stops in between, because a commit or a stream must not be cut short.
 */
export function intercepted<M extends Message, Context, Reply>(
  interceptors: Interceptors<M, Context, Reply>,
  { message, context, timeoutMs, commits }: Dispatch<M, Context>,
  handle: (sent: M) => Promise<Reply>,
): Promise<Reply> {
  if (interceptors.items.length === 0) return handle(message);
  let timer: NodeJS.Timeout | undefined;
  let running = 0;
  let handled = false;
  let ended = false;
  let expired: Error | undefined;
  return new Promise<Reply>((resolve, reject) => {
    const expire = () => {
      const late = `An interceptor of ${message.name} took more than ${timeoutMs} ms`;
      expired =
        handled && commits
          ? new FrameworkError('outcome-unknown', `${late}, after the command had been handled.`)
          : unavailable('timeout', `${late}.`);
      reject(expired);
    };
    timer = setTimeout(expire, timeoutMs);
    const step = async (sent: M) => {
      if (expired) throw expired;
      clearTimeout(timer);
      handled = true;
      running++;
      try {
        return await handle(sent);
      } finally {
        if (--running === 0 && !ended) timer = setTimeout(expire, timeoutMs);
      }
    };
    interceptors.run(message, context, step).then(resolve, reject);
  }).finally(() => {
    ended = true;
    clearTimeout(timer);
  });
}
