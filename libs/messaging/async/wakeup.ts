/** Lets loops sleep until there is something to do. */
export class Wakeup {
  readonly #sleepers = new Set<() => void>();
  #pending = false;

  /** Wakes every sleeper. With none, the next `sleep` returns at once, so no call is missed. */
  wake(): void {
    this.#pending = this.#sleepers.size === 0;
    for (const sleeper of [...this.#sleepers]) sleeper();
  }

  /** Resolves when woken, after `ms`, or when the signal aborts. */
  sleep(ms: number, signal?: AbortSignal): Promise<void> {
    if (this.#pending || signal?.aborted) {
      this.#pending = false;
      return Promise.resolve();
    }
    return new Promise((resolve) => {
      const done = () => {
        clearTimeout(timer);
        signal?.removeEventListener('abort', done);
        this.#sleepers.delete(done);
        resolve();
      };
      const timer = setTimeout(done, ms);
      signal?.addEventListener('abort', done);
      this.#sleepers.add(done);
    });
  }
}

/** Resolves after `ms`, or as soon as the signal aborts. */
export function pause(ms: number, signal?: AbortSignal): Promise<void> {
  return new Wakeup().sleep(ms, signal);
}
