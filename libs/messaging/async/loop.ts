import { delayAfter, type Backoff } from './backoff.ts';
import { pause, Wakeup } from './wakeup.ts';

/** What a loop does, and how it meets failure. */
export interface LoopOptions {
  /** One round. Returns how many milliseconds to sleep before the next, unless woken. */
  readonly round: (signal: AbortSignal) => Promise<number>;
  readonly onError: (error: unknown, failuresInARow: number) => void;
  readonly backoff?: Backoff;
}

/** Background work that repeats until stopped, and outlives its failures. */
export class Loop {
  readonly #options: LoopOptions;
  readonly #wakeup = new Wakeup();
  readonly #stop = new AbortController();
  #running: Promise<void> | undefined;

  constructor(options: LoopOptions) {
    this.#options = options;
  }

  start(): this {
    this.#running ??= this.#run();
    return this;
  }

  /** Starts the next round without the sleep. A wait after a failure is not cut short. */
  wake(): void {
    this.#wakeup.wake();
  }

  /** Resolves when the round in progress has ended. */
  async stop(): Promise<void> {
    this.#stop.abort();
    await this.#running;
  }

  async #run(): Promise<void> {
    const { round, onError, backoff = { firstMs: 100, maxMs: 2000 } } = this.#options;
    const { signal } = this.#stop;
    // Whoever started the loop finishes setting itself up before the first round.
    await Promise.resolve();
    for (let failures = 0; !signal.aborted;) {
      try {
        const sleepMs = await round(signal);
        failures = 0;
        if (sleepMs > 0) await this.#wakeup.sleep(sleepMs, signal);
      } catch (error) {
        if (signal.aborted as boolean) return;
        onError(error, ++failures);
        await pause(delayAfter(failures, backoff), signal);
      }
    }
  }
}
