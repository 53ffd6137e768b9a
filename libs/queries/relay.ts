import { MessageStream, unavailable } from '#messaging/internal';
import { forwardAbort } from './abort.ts';

/** Hands a stream over to the consumer. Resolves when that is done with it; rejects if it failed. */
export type HandOver<T> = (stream: MessageStream<T>) => Promise<void>;

/**
 * A stream that starts `produce` when first consumed, and passes on the stream that this hands over.
 * So whatever surrounds the hand-over (spans, interceptors, a unit of work) lasts as long as the
 * stream. Its signal aborts with the caller's, or when the consumer leaves early.
 */
export function relay<T>(
  signal: AbortSignal | undefined,
  produce: (handOver: HandOver<T>, signal: AbortSignal) => Promise<unknown>,
): MessageStream<T> {
  const abort = new AbortController();
  let inner: MessageStream<T> | undefined;
  let ending: (() => 'end') | undefined;
  const open = (wake: () => void) => {
    const handOver: HandOver<T> = (stream) =>
      new Promise<void>((resolve) => {
        inner = stream.onClose(resolve);
        inner.onAvailable(wake);
      }).then(() => {
        if (stream.isFailed()) throw stream.error;
      });
    const detach = forwardAbort(signal, abort);
    const end = (outcome: () => 'end') => {
      detach();
      ending = outcome;
      wake();
    };
    produce(handOver, abort.signal).then(
      () => end(() => 'end'),
      (error: unknown) =>
        end(() => {
          throw error;
        }),
    );
    // The end comes from `produce`, so that one cut short is never taken for a completion.
    return { poll: () => inner?.next() ?? ending?.() ?? 'wait' };
  };
  return new MessageStream(open, () => {
    if (!ending) abort.abort(unavailable('cancelled', 'The consumer has left.'));
    inner?.close();
  });
}
