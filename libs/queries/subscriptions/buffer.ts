import { FrameworkError, MessageStream, type StreamEntry } from '#messaging';
import type { SubscribeOptions } from '../options.ts';
import { bytesOf, type BufferBudget } from './budget.ts';
import type { Envelope } from './topic.ts';

/** A batch's updates arrive together, so a subscriber that is reading may be this far over… */
const BURST = 10_000;
/** …for this long. */
const GRACE_MS = 2000;
/** One update may wait whatever its size. */
const MOST_BYTES = 16 * 1024 * 1024;

/** Decrypts an update's personal data. It gives nothing for an update that has none. */
type Open = (body: string) => Promise<string> | undefined;

/** The updates that wait for one subscriber. It never makes the sender, or anyone else, wait. */
export class UpdateBuffer {
  readonly stream: MessageStream<Envelope>;
  readonly #options: SubscribeOptions;
  readonly #size: number;
  readonly #budget: BufferBudget;
  readonly #onEnd: () => void;
  readonly #open: Open;
  /** The update that the subscriber waits for, while it is decrypted and then once it is. */
  #next: Envelope | 'opening' | undefined;
  // Updates go on one stack and come off the other, so both take constant time.
  #incoming: Envelope[] = [];
  #outgoing: Envelope[] = [];
  #bytes = 0;
  /** Runs while more updates wait than the size allows. */
  #grace: NodeJS.Timeout | undefined;
  #ending: { readonly error: unknown } | undefined;
  #overflowed = false;
  /** Set once the subscriber has begun to read. */
  #wake: (() => void) | undefined;

  /** `onEnd` is called once, as soon as no more updates are wanted. */
  constructor(options: SubscribeOptions, budget: BufferBudget, onEnd: () => void, open: Open) {
    const { bufferSize = 1024 } = options;
    if (!Number.isInteger(bufferSize) || bufferSize < 1) {
      throw new RangeError(`bufferSize must be a whole number above 0, not ${bufferSize}.`);
    }
    this.#options = options;
    this.#size = bufferSize;
    this.#budget = budget;
    this.#onEnd = onEnd;
    this.#open = open;
    const start = (wake: () => void) => {
      this.#wake = wake;
      return { poll: () => this.#poll() };
    };
    this.stream = new MessageStream(start, () => {
      this.#keep(0, 0);
      this.end();
    });
  }

  get ended(): boolean {
    return this.#ending !== undefined;
  }

  /** Of the updates that wait, whether or not other subscribers share them. */
  get bytes(): number {
    return this.#bytes;
  }

  get #count(): number {
    return this.#incoming.length + this.#outgoing.length;
  }

  add(envelope: Envelope): void {
    if (this.#ending) return;
    const isHeavy = this.#count > 0 && this.#bytes + bytesOf(envelope) > MOST_BYTES;
    if (isHeavy || this.#count >= this.#size) {
      if (this.#options.onOverflow === 'keep-latest') this.#keep(0, 0);
      else if (isHeavy) return this.#overflow(`More than ${MOST_BYTES} bytes of updates`);
      else if (!this.#wake || this.#count >= this.#size + BURST) return this.#overflow();
      else this.#grace ??= setTimeout(() => this.#overflow(), GRACE_MS).unref();
    }
    this.#incoming.push(envelope);
    this.#bytes += bytesOf(envelope);
    this.#budget.hold(this, envelope);
    this.#wake?.();
    this.#budget.enforce();
  }

  /** Ends the stream after the updates that wait: with the error, if there is one. */
  end(error?: unknown): void {
    if (this.#ending) return;
    this.#ending = { error };
    this.#onEnd();
    this.#wake?.();
  }

  /** Drops what waits, and ends the stream with an error. */
  discard(error: unknown): void {
    this.#keep(0, 0);
    this.end(error);
  }

  /** Drops what waits, because the node's buffers together hold too much. */
  shed(): void {
    if (this.#options.onOverflow === 'keep-latest' && this.#count > 1) return this.#keep(-1);
    this.#keep(0, 0);
    this.#overflow('More updates than this node has room for');
  }

  #poll(): StreamEntry<Envelope> | 'wait' | 'end' {
    if (this.#next === 'opening') return 'wait';
    const message = this.#next ?? this.#take();
    if (message === 'opening') return 'wait';
    this.#next = undefined;
    if (message) return { message, context: { position: message.position } };
    if (!this.#ending) return 'wait';
    if (this.#ending.error === undefined) return 'end';
    throw this.#ending.error as Error;
  }

  // An update is decrypted only as it is read, so one that has waited through an erasure has null.
  #take(): Envelope | 'opening' | undefined {
    if (this.#outgoing.length === 0) this.#outgoing = this.#incoming.splice(0).reverse();
    const message = this.#outgoing.pop();
    if (!message) return undefined;
    this.#release([message]);
    const opening = this.#open(message.body);
    if (!opening) return message;
    const settle = (next: Envelope | undefined) => {
      this.#next = next;
      this.#wake?.();
    };
    opening.then(
      (body) => settle({ ...message, body }),
      (error: unknown) => {
        this.discard(error);
        this.#ending = { error };
        settle(undefined);
      },
    );
    return (this.#next = 'opening');
  }

  #overflow(what = `More than ${this.#size} updates`): void {
    if (this.#overflowed) return;
    this.#overflowed = true;
    const message = `${what} were waiting for this subscriber.`;
    const error = new FrameworkError('subscription-overflow', message);
    this.#keep(0, this.#size);
    // Whatever other end was due, updates before it have now been dropped.
    if (this.#ending) this.#ending = { error };
    else this.end(error);
    // What the listener throws must not reach the delivery to other subscribers.
    Promise.resolve(error)
      .then(this.#options.onDropped)
      .catch(() => undefined);
  }

  /** Drops the updates that wait, but for `count` from `start` on. */
  #keep(start: number, count = Infinity): void {
    const all = this.#outgoing.reverse().concat(this.#incoming);
    this.#incoming = all.splice(start, count);
    this.#outgoing = [];
    this.#release(all);
  }

  #release(envelopes: readonly Envelope[]): void {
    for (const envelope of envelopes) {
      this.#bytes -= bytesOf(envelope);
      this.#budget.release(this, envelope);
    }
    if (this.#count > this.#size) return;
    clearTimeout(this.#grace);
    this.#grace = undefined;
  }
}
