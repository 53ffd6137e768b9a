/** What a producer says about a message besides the message itself, such as its position. */
export type StreamContext = Readonly<Record<string, unknown>>;

/** A message in a stream, with its context. */
export interface StreamEntry<T> {
  readonly message: T;
  readonly context: StreamContext;
}

/** What stands behind a stream. */
export interface Source<T> {
  /** The next entry, `wait` if there is none yet, or `end`. Throws to fail the stream. */
  poll(): StreamEntry<T> | 'wait' | 'end';
  /** The consumer has taken this entry, rather than just peeked at it. */
  taken?(entry: StreamEntry<T>): void;
}

/** Opens a source when its stream is first consumed. Call `wake` when `poll` has news. */
export type OpenSource<T> = (wake: () => void) => Source<T>;

export const noContext: StreamContext = Object.freeze({});
