import { FrameworkError, MessageQueue, MessageStream } from '#messaging';
import type { SubscribeOptions } from '../options.ts';
import type { Envelope } from './topic.ts';

/** A batch's updates arrive together, so a subscriber that is reading may be this far over… */
const BURST = 10_000;
/** …for this long. */
const GRACE_MS = 2000;

/** The updates that wait for one subscriber. It never makes the sender, or anyone else, wait. */
export class UpdateBuffer {
  readonly stream: MessageStream<Envelope>;
  readonly #queue: MessageQueue<Envelope>;
  readonly #options: SubscribeOptions;
  readonly #size: number;
  readonly #onEnd: () => void;
  /** What has come while the queue was full, and the timer that runs until it has been taken. */
  #burst: { readonly queue: MessageQueue<Envelope>; readonly timer: NodeJS.Timeout } | undefined;
  #ending: { readonly error: unknown } | undefined;
  #reading = false;

  /** `onEnd` is called once, as soon as no more updates are wanted. */
  constructor(options: SubscribeOptions, onEnd: () => void) {
    const { bufferSize = 1024 } = options;
    if (!Number.isInteger(bufferSize) || bufferSize < 1) {
      throw new RangeError(`bufferSize must be a whole number above 0, not ${bufferSize}.`);
    }
    this.#options = options;
    this.#size = bufferSize;
    this.#onEnd = onEnd;
    this.#queue = new MessageQueue({
      capacity: bufferSize,
      onConsumed: () => this.#moveUp(),
      onClose: () => {
        this.#forgetBurst();
        this.end();
      },
    });
    const noteReading = new MessageStream<Envelope>(() => {
      this.#reading = true;
      return { poll: () => 'end' };
    });
    this.stream = noteReading.concat(this.#queue.stream);
  }

  get ended(): boolean {
    return this.#ending !== undefined;
  }

  add(envelope: Envelope): void {
    if (this.#ending || (!this.#burst && this.#offer(envelope))) return;
    if (this.#options.onOverflow === 'keep-latest') {
      this.#queue.discard();
      this.#offer(envelope);
    } else if (!this.#reading || !this.#holdOver(envelope)) this.#overflow();
  }

  /** Ends the stream after the updates that wait: with the error, if there is one. */
  end(error?: unknown): void {
    if (this.#ending) return;
    this.#ending = { error };
    this.#onEnd();
    this.#finish();
  }

  #offer(envelope: Envelope): boolean {
    return this.#queue.offer(envelope, { position: envelope.position });
  }

  #holdOver(envelope: Envelope): boolean {
    this.#burst ??= {
      queue: new MessageQueue({ capacity: BURST }),
      timer: setTimeout(() => this.#overflow(), GRACE_MS).unref(),
    };
    return this.#burst.queue.offer(envelope);
  }

  #moveUp(): void {
    const held = this.#burst?.queue.stream;
    if (!held) return;
    const entry = held.next();
    if (entry) this.#offer(entry.message);
    if (held.hasNext()) return;
    this.#forgetBurst();
    this.#finish();
  }

  #overflow(): void {
    const message = `More than ${this.#size} updates were waiting for this subscriber.`;
    const error = new FrameworkError('subscription-overflow', message);
    this.#forgetBurst();
    // Whatever other end was due, updates before it have now been dropped.
    this.#queue.fail(error);
    this.end(error);
    // What the listener throws must not reach the delivery to other subscribers.
    Promise.resolve(error)
      .then(this.#options.onDropped)
      .catch(() => undefined);
  }

  #finish(): void {
    if (!this.#ending || this.#burst) return;
    const { error } = this.#ending;
    if (error === undefined) this.#queue.complete();
    else this.#queue.fail(error);
  }

  #forgetBurst(): void {
    clearTimeout(this.#burst?.timer);
    this.#burst = undefined;
  }
}
