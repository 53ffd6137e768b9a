import type { OpenSource, Source, StreamEntry } from './source.ts';

/** The consumer's side of a stream. Nothing here blocks, except iterating with `for await`. */
export class Cursor<T> implements AsyncIterable<T> {
  readonly #open: OpenSource<T>;
  readonly #free: (() => void) | undefined;
  #source: Source<T> | undefined;
  #ahead: StreamEntry<T> | undefined;
  #state: 'open' | 'completed' | 'failed' | 'closed' = 'open';
  #error: unknown;
  #callback: (() => void) | undefined;
  #resume: (() => void) | undefined;
  #inSource = false;

  /** `free` is called once, when the stream ends or is closed, even if it never started. */
  constructor(open: OpenSource<T>, free?: () => void) {
    this.#open = open;
    this.#free = free;
  }

  /** The next entry, if one is available, without taking it. */
  peek(): StreamEntry<T> | undefined {
    if (this.#ahead || this.#state !== 'open' || this.#inSource) return this.#ahead;
    this.#inSource = true;
    try {
      this.#source ??= this.#open(() => this.#wake());
      const polled = this.#source.poll();
      if (polled === 'end') this.#end('completed');
      else if (polled !== 'wait' && !this.isClosed()) this.#ahead = polled;
    } catch (error) {
      this.#end('failed', error);
    } finally {
      this.#inSource = false;
    }
    return this.#ahead;
  }

  /** Takes the next entry, if one is available. */
  next(): StreamEntry<T> | undefined {
    const entry = this.peek();
    if (!entry) return undefined;
    this.#ahead = undefined;
    this.#inSource = true;
    try {
      this.#source?.taken?.(entry);
    } catch (error) {
      this.#end('failed', error);
    } finally {
      this.#inSource = false;
    }
    return entry;
  }

  /** Whether `next` would give an entry. */
  hasNext(): boolean {
    return this.peek() !== undefined;
  }

  /** Whether every entry has been taken and the producer has finished well. */
  isCompleted(): boolean {
    return !this.hasNext() && this.#state === 'completed';
  }

  /** Whether every entry has been taken and the stream has failed. */
  isFailed(): boolean {
    return !this.hasNext() && this.#state === 'failed';
  }

  /** Whether the source has been freed: by `close`, or because the stream ended. */
  isClosed(): boolean {
    return this.#state !== 'open';
  }

  /** Why the stream failed. */
  get error(): unknown {
    return this.isFailed() ? this.#error : undefined;
  }

  /**
   * Sets the one callback that hears when an entry or the end may be available; at once if it is.
   * A callback that throws fails the stream.
   */
  onAvailable(callback: () => void): void {
    this.#callback = callback;
    if (this.hasNext() || this.isClosed()) this.#wake();
  }

  /** Stops consuming, and frees the source. */
  close(): void {
    this.#end('closed');
  }

  /** Iterates over the entries, with their context. Leaving early closes the stream. */
  async *entries(): AsyncGenerator<StreamEntry<T>, void> {
    try {
      for (;;) {
        const entry = this.next();
        if (entry) yield entry;
        else if (this.#state === 'failed') throw this.#error;
        else if (this.#state !== 'open') return;
        else await new Promise<void>((resolve) => (this.#resume = resolve));
      }
    } finally {
      this.close();
    }
  }

  [Symbol.asyncIterator](): AsyncIterator<T, undefined> {
    const entries = this.entries();
    const done = { done: true, value: undefined } as const;
    return {
      next: async () => {
        const step = await entries.next();
        return step.done ? done : { value: step.value.message };
      },
      // A generator would finish its pending wait first, which on a quiet stream is for ever.
      return: () => {
        this.close();
        return Promise.resolve(done);
      },
    };
  }

  #end(state: 'completed' | 'failed' | 'closed', error?: unknown): void {
    if (this.#state !== 'open') return;
    this.#state = state;
    this.#error = error;
    this.#ahead = undefined;
    this.#resume?.();
    // Whoever listens may not be the one who ended it.
    if (this.#callback) queueMicrotask(() => this.#wake());
    this.#free?.();
  }

  #wake(): void {
    // A callback that ran now would take the following entry before its consumer had this one.
    if (this.#inSource) return queueMicrotask(() => this.#wake());
    this.#resume?.();
    const callback = this.#callback;
    if (this.isClosed()) this.#callback = undefined;
    try {
      callback?.();
    } catch (error) {
      this.#callback = undefined;
      this.#end('failed', error);
    }
  }
}
