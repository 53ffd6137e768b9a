import { FrameworkError, unavailable, type Command, type Interceptors } from '#messaging/internal';
import type { SendOptions } from './gateway.ts';
import type { Reply } from './reply.ts';

/**
 * Runs a command's dispatch interceptors around `handle`. They have `timeoutMs` before it and as long
 * after it. The clock stops in between, because a commit must not be cut short.
 */
export function intercepted(
  interceptors: Interceptors<Command, SendOptions, Reply>,
  { command, options, timeoutMs }: { command: Command; options: SendOptions; timeoutMs: number },
  handle: (sent: Command) => Promise<Reply>,
): Promise<Reply> {
  if (interceptors.items.length === 0) return handle(command);
  let timer: NodeJS.Timeout | undefined;
  let running = 0;
  let handled = false;
  let ended = false;
  let expired: Error | undefined;
  return new Promise<Reply>((resolve, reject) => {
    const expire = () => {
      const late = `An interceptor of ${command.name} took more than ${timeoutMs} ms`;
      // A nested command has stored nothing yet.
      expired =
        handled && !options.unit
          ? new FrameworkError('outcome-unknown', `${late}, after the command had been handled.`)
          : unavailable('timeout', `${late}.`);
      reject(expired);
    };
    timer = setTimeout(expire, timeoutMs);
    const step = async (sent: Command) => {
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
    interceptors.run(command, options, step).then(resolve, reject);
  }).finally(() => {
    ended = true;
    clearTimeout(timer);
  });
}
