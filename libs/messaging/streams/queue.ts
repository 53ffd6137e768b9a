import { MessageStream } from './message-stream.ts';
import { noContext, type StreamContext, type StreamEntry } from './source.ts';

/** How a queue is bounded, and what its producer hears. */
export interface QueueOptions {
  /** Entries that may wait. Unbounded unless given. */
  readonly capacity?: number;
  /** The consumer has taken an entry, so there is room for another. */
  readonly onConsumed?: () => void;
  /** The stream is over: closed by its consumer, or consumed to its end. */
  readonly onClose?: () => void;
}

/** The producer's side of a queue-backed stream. */
export class MessageQueue<T> {
  /** The consumer's side. */
  readonly stream: MessageStream<T>;
  readonly #capacity: number;
  // Offers go on one stack and polls come off the other, so both take constant time.
  #incoming: StreamEntry<T>[] = [];
  #outgoing: StreamEntry<T>[] = [];
  #size = 0;
  #ending: (() => 'end') | undefined;
  #wake: (() => void) | undefined;

  constructor({ capacity = Infinity, onConsumed, onClose }: QueueOptions = {}) {
    this.#capacity = capacity;
    const taken = () => {
      this.#size--;
      onConsumed?.();
    };
    const open = (wake: () => void) => {
      this.#wake = wake;
      return { poll: () => this.#poll(), taken };
    };
    this.stream = new MessageStream(open, () => {
      this.#ending ??= () => 'end';
      this.discard();
      onClose?.();
    });
  }

  /** Whether it has been completed, failed or closed. */
  get ended(): boolean {
    return this.#ending !== undefined;
  }

  /** Adds a message. False when the queue is full or has ended. */
  offer(message: T, context: StreamContext = noContext): boolean {
    if (this.#ending || this.#size >= this.#capacity) return false;
    this.#incoming.push({ message, context });
    this.#size++;
    this.#wake?.();
    return true;
  }

  /** Drops the entries that wait, but for one that the consumer has peeked at. */
  discard(): void {
    this.#size -= this.#incoming.length + this.#outgoing.length;
    this.#incoming = [];
    this.#outgoing = [];
  }

  /** Ends the stream after the entries that wait. */
  complete(): void {
    this.#finish(() => 'end');
  }

  /** Fails the stream after the entries that wait. */
  fail(error: unknown): void {
    this.#finish(() => {
      throw error;
    });
  }

  #finish(ending: () => 'end'): void {
    if (this.#ending) return;
    this.#ending = ending;
    this.#wake?.();
  }

  #poll(): StreamEntry<T> | 'wait' | 'end' {
    if (this.#outgoing.length === 0) this.#outgoing = this.#incoming.splice(0).reverse();
    return this.#outgoing.pop() ?? this.#ending?.() ?? 'wait';
  }
}
