import { unavailable } from '#messaging/internal';

interface Waiter {
  readonly priority: number;
  readonly admit: () => void;
}

/** Lets a bounded number of queries run. The rest wait, highest priority first, then oldest. */
export class Gate {
  readonly #maxRunning: number;
  readonly #maxWaiting: number;
  readonly #waiting: Waiter[] = [];
  #running = 0;

  constructor(maxRunning: number, maxWaiting: number) {
    this.#maxRunning = maxRunning;
    this.#maxWaiting = maxWaiting;
  }

  /** Resolves with the way to leave, which may be called more than once. */
  async enter(priority: () => number, signal: () => AbortSignal): Promise<() => void> {
    if (this.#running < this.#maxRunning) this.#running++;
    else await this.#wait(priority(), signal());
    let left = false;
    return () => {
      if (left) return;
      left = true;
      const next = this.#waiting.shift();
      if (next) next.admit();
      else this.#running--;
    };
  }

  #wait(priority: number, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    if (this.#waiting.length >= this.#maxWaiting) {
      throw unavailable('overload', `${this.#maxWaiting} queries are waiting, which is the limit.`);
    }
    return new Promise((resolve, reject) => {
      const giveUp = () => {
        this.#waiting.splice(this.#waiting.indexOf(waiter), 1);
        reject(signal.reason as Error);
      };
      const admit = () => {
        signal.removeEventListener('abort', giveUp);
        resolve();
      };
      const waiter = { priority, admit };
      signal.addEventListener('abort', giveUp);
      const ahead = this.#waiting.findLastIndex((other) => other.priority >= priority);
      this.#waiting.splice(ahead + 1, 0, waiter);
    });
  }
}
