import { unavailable } from '../errors/framework-error.ts';
import { bounded, type Bounds } from './bounded.ts';
import { Loop } from './loop.ts';
import { pause } from './wakeup.ts';

const POLL_MS = 250;
const IDLE_MS = 60_000;

/** Repeats `check` until it holds. False if the time runs out first. */
export async function pollUntil(
  check: () => boolean | Promise<boolean>,
  { everyMs, timeoutMs, signal }: { everyMs: number; timeoutMs: number; signal?: AbortSignal },
): Promise<boolean> {
  const deadline = performance.now() + timeoutMs;
  while (!(await check())) {
    if (performance.now() >= deadline) return false;
    await pause(everyMs, signal);
    signal?.throwIfAborted();
  }
  return true;
}

interface Waiter<State> {
  readonly holds: (state: State) => boolean;
  readonly resolve: () => void;
  readonly reject: (error: unknown) => void;
}

/**
 * Lets any number of callers wait for something stored, such as a processor's position. One read
 * serves them all. It reads when woken and four times a second, and only while somebody waits.
 */
export class SharedPoll<State> {
  readonly #read: () => Promise<State>;
  readonly #spacingMs: number;
  readonly #waiters = new Set<Waiter<State>>();
  readonly #loop = new Loop({
    round: () => this.#check(),
    onError: (error) => this.#fail(error),
    backoff: { firstMs: 10, maxMs: 10 },
  });
  #stopped: Error | undefined;

  /** After a read that has ended no wait, the next comes no sooner than `spacingMs`. */
  constructor(read: () => Promise<State>, { spacingMs = 0 } = {}) {
    this.#read = read;
    this.#spacingMs = spacingMs;
  }

  /** Resolves when `holds` for a read that began after this call. Rejects if a read fails. */
  async until(holds: (state: State) => boolean, name: string, bounds: Bounds): Promise<void> {
    if (this.#stopped) throw this.#stopped;
    let waiter: Waiter<State> | undefined;
    const join = () =>
      new Promise<void>((resolve, reject) => {
        this.#waiters.add((waiter = { holds, resolve, reject }));
        this.#loop.start().wake();
      });
    try {
      await bounded(join, name, bounds);
    } finally {
      if (waiter) this.#waiters.delete(waiter);
    }
  }

  /** Says that the state may have changed. */
  wake(): void {
    if (this.#waiters.size > 0) this.#loop.wake();
  }

  /** Ends every wait with `unavailable`. */
  stop(): Promise<void> {
    this.#stopped = unavailable('shutdown', 'The service is stopping.');
    this.#fail(this.#stopped);
    return this.#loop.stop();
  }

  async #check(): Promise<number> {
    const waiters = [...this.#waiters];
    if (waiters.length === 0) return IDLE_MS;
    const state = await this.#read();
    const done = waiters.filter(({ holds }) => holds(state));
    for (const waiter of done) {
      this.#waiters.delete(waiter);
      waiter.resolve();
    }
    if (done.length === 0 && this.#spacingMs > 0) await pause(this.#spacingMs);
    return POLL_MS;
  }

  #fail(error: unknown): void {
    for (const { reject } of this.#waiters) reject(error);
  }
}
