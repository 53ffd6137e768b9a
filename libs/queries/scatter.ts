import { setMaxListeners } from 'node:events';
import {
  isRefusal,
  MessageQueue,
  unavailable,
  type MessageStream,
  type Query,
} from '#messaging/internal';
import { logFor, type Logger } from '#telemetry/internal';
import { forwardAbort } from './abort.ts';
import type { QueryHandler } from './handler.ts';
import type { ScatterOptions } from './options.ts';
import type { QueryRunner } from './runner.ts';

/** Asks all handlers at once. The stream has each one's results as they come, until the deadline. */
export function askAll<Result>(
  handlers: readonly QueryHandler[],
  query: Query<unknown, Result>,
  { timeoutMs, signal, principal, minPosition, askedBy, onError }: ScatterOptions,
  { runner, log }: { runner: QueryRunner; log: Logger },
): MessageStream<Result> {
  const answers = new MessageQueue<Result>();
  // One deadline for all, which also covers the waits for a read model and for a turn.
  const deadline = new AbortController();
  setMaxListeners(0, deadline.signal);
  const expire = () =>
    deadline.abort(unavailable('timeout', `${query.name} took more than ${timeoutMs} ms.`));
  const timer = setTimeout(expire, timeoutMs);
  const detach = forwardAbort(signal, deadline);

  async function ask(handler: QueryHandler): Promise<void> {
    try {
      const results = await runner.run(handler, query, {
        ...{ principal, minPosition, signal: deadline.signal, admitted: askedBy !== undefined },
        consume: (all) => all.toArray(),
      });
      for (const result of results) answers.offer(result);
    } catch (err) {
      // An answer that its caller cut short must not pass for a whole one.
      if (signal?.aborted) return answers.fail(signal.reason);
      if (!isRefusal(err)) logFor(log, query).warn({ err }, 'A handler was left out.');
      onError?.(err);
    }
  }

  void Promise.allSettled(handlers.map(ask)).then(() => {
    clearTimeout(timer);
    detach();
    answers.complete();
  });
  return answers.stream;
}
