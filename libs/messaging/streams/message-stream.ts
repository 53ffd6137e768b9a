import { Cursor } from './cursor.ts';
import { noContext, type Source, type StreamContext, type StreamEntry } from './source.ts';

/** A stream of messages with one consumer. It starts when first consumed. */
export class MessageStream<T> extends Cursor<T> {
  /** A stream that completes at once. */
  static empty<T>(): MessageStream<T> {
    return new MessageStream<T>(() => ({ poll: () => 'end' }));
  }

  /** A stream of one message. */
  static single<T>(message: T, context: StreamContext = noContext): MessageStream<T> {
    const entries = [{ message, context }];
    return new MessageStream(() => ({ poll: () => entries.pop() ?? 'end' }));
  }

  /** A stream that fails at once. */
  static failed<T>(error: unknown): MessageStream<T> {
    return new MessageStream<T>(() => {
      throw error;
    });
  }

  /** A stream that asks `messages` for one at a time, and only when its consumer does. */
  static from<T>(messages: Iterable<T> | AsyncIterable<T>): MessageStream<T> {
    let iterator: Iterator<T> | AsyncIterator<T> | undefined;
    const open = (wake: () => void): Source<T> => {
      if (Symbol.asyncIterator in messages) {
        return pull((iterator = messages[Symbol.asyncIterator]()), wake);
      }
      const items = (iterator = messages[Symbol.iterator]());
      return { poll: () => entryOf(items.next()) };
    };
    // The consumer has left, so a failure to clean up has nobody to go to.
    const free = async () => iterator?.return?.();
    return new MessageStream(open, () => void free().catch(() => undefined));
  }

  /** Each message changed, with its context kept. */
  map<U>(change: (message: T, context: StreamContext) => U): MessageStream<U> {
    return this.#derive(() => {
      const polled = this.#poll();
      if (typeof polled === 'string') return polled;
      return { message: change(polled.message, polled.context), context: polled.context };
    });
  }

  /** Only the messages that `keep` accepts. */
  filter<U extends T>(keep: (message: T) => message is U): MessageStream<U>;
  filter(keep: (message: T, context: StreamContext) => boolean): MessageStream<T>;
  filter(keep: (message: T, context: StreamContext) => boolean): MessageStream<T> {
    return this.#derive(() => {
      for (;;) {
        const polled = this.#poll();
        if (typeof polled === 'string' || keep(polled.message, polled.context)) return polled;
      }
    });
  }

  /** This stream and then, if it completes, the other. */
  concat<U>(other: MessageStream<U>): MessageStream<T | U> {
    const following = () => (this.isCompleted() ? other : undefined);
    return this.#continueWith(following).onClose(() => other.close());
  }

  /** This stream and then, if it fails, the one that `replace` gives. */
  recover<U>(replace: (error: unknown) => MessageStream<U>): MessageStream<T | U> {
    return this.#continueWith(() => (this.isFailed() ? replace(this.error) : undefined));
  }

  /** Calls `hook` for each entry that the consumer takes. */
  onNext(hook: (message: T, context: StreamContext) => void): MessageStream<T> {
    return this.#derive(
      () => this.#poll(),
      ({ message, context }) => hook(message, context),
    );
  }

  /** Calls `hook` when the stream has completed without an error. */
  onComplete(hook: () => void): MessageStream<T> {
    return this.#derive(() => {
      const polled = this.#poll();
      if (polled === 'end' && this.isCompleted()) hook();
      return polled;
    });
  }

  /** Calls `hook` once when the stream is over, for whatever reason. */
  onClose(hook: () => void): MessageStream<T> {
    return this.#derive(() => this.#poll(), undefined, hook);
  }

  /** Folds every message into one value. Rejects if the stream fails. */
  async reduce<U>(fold: (sum: U, message: T) => U, initial: U): Promise<U> {
    let sum = initial;
    for await (const { message } of this.entries()) sum = fold(sum, message);
    return sum;
  }

  /** The first message, if there is one. Closes the stream. */
  async first(): Promise<T | undefined> {
    for await (const { message } of this.entries()) return message;
    return undefined;
  }

  /** Every message. Only for streams known to be short. */
  async toArray(): Promise<T[]> {
    const messages: T[] = [];
    for await (const { message } of this.entries()) messages.push(message);
    return messages;
  }

  #poll(): StreamEntry<T> | 'wait' | 'end' {
    const entry = this.next();
    if (entry) return entry;
    if (!this.isClosed()) return 'wait';
    if (this.isFailed()) throw this.error;
    return 'end';
  }

  #derive<U>(poll: Source<U>['poll'], taken?: Source<U>['taken'], freed?: () => void) {
    const open = (wake: () => void) => {
      this.#forward(wake);
      return { poll, taken };
    };
    return new MessageStream<U>(open, () => {
      try {
        this.close();
      } finally {
        freed?.();
      }
    });
  }

  #continueWith<U>(following: () => MessageStream<U> | undefined): MessageStream<T | U> {
    let second: MessageStream<U> | undefined;
    const open = (wake: () => void): Source<T | U> => {
      this.#forward(wake);
      const poll = () => {
        if (!second && (second = following())) second.#forward(wake);
        return second ? second.#poll() : this.#poll();
      };
      return { poll };
    };
    return new MessageStream(open, () => {
      this.close();
      second?.close();
    });
  }

  // The derived stream polls right after opening, so it needs no wake for what is there already.
  #forward(wake: () => void): void {
    let opened = false;
    this.onAvailable(() => {
      if (opened) wake();
    });
    opened = true;
  }
}

function entryOf<T>(step: IteratorResult<T>): StreamEntry<T> | 'end' {
  return step.done ? 'end' : { message: step.value, context: noContext };
}

function pull<T>(iterator: AsyncIterator<T>, wake: () => void): Source<T> {
  let asked = false;
  let answer: (() => StreamEntry<T> | 'end') | undefined;
  const arrive = (outcome: typeof answer) => {
    answer = outcome;
    wake();
  };
  return {
    poll() {
      const arrived = answer;
      if (arrived) {
        answer = undefined;
        asked = false;
        return arrived();
      }
      if (asked) return 'wait';
      asked = true;
      iterator.next().then(
        (step) => arrive(() => entryOf(step)),
        (error: unknown) =>
          arrive(() => {
            throw error;
          }),
      );
      return 'wait';
    },
  };
}
