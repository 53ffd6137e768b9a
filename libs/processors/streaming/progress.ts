import type { Database } from '#database';
import {
  bounded,
  FrameworkError,
  hasCode,
  Loop,
  type Bounds,
  type UnitOfWork,
} from '#messaging/internal';

/** The signal that a segment has stored a token. */
export const PROGRESS = 'progress';

const POLL_MS = 250;
const IDLE_MS = 60_000;
const WAIT_MS = 5000;

interface Reached {
  readonly processor: string;
  readonly position: number;
  readonly replaying: boolean;
}

interface Waiter {
  readonly processors: readonly string[];
  readonly isDone: (reached: Reached) => boolean;
  readonly resolve: () => void;
  readonly reject: (error: unknown) => void;
}

/** Lets callers wait for processors, on whichever nodes they run. One query serves all who wait. */
export class ProgressWatch {
  readonly #database: Database;
  readonly #resolve: (names: readonly string[]) => readonly string[];
  readonly #waiters = new Set<Waiter>();
  readonly #loop: Loop;

  /** `resolve` gives the streaming processors that names of processors or components stand for. */
  constructor(database: Database, resolve: (names: readonly string[]) => readonly string[]) {
    this.#database = database;
    this.#resolve = resolve;
    this.#loop = new Loop({
      round: () => this.#check(),
      onError: (error) => this.#waiters.forEach(({ reject }) => reject(error)),
      backoff: { firstMs: 10, maxMs: 10 },
    });
    database.signals.on(PROGRESS, () => {
      if (this.#waiters.size > 0) this.#loop.wake();
    });
  }

  async waitFor(names: readonly string[], position: number, signal?: AbortSignal): Promise<void> {
    try {
      const isDone = (reached: Reached) => reached.position >= position;
      await this.#wait(this.#resolve(names), isDone, { timeoutMs: WAIT_MS, signal });
    } catch (error) {
      if (!hasCode(error, 'unavailable') || error.details?.reason !== 'timeout') throw error;
      const message = `${names.join(' and ')} did not reach position ${position} in ${WAIT_MS} ms.`;
      throw new FrameworkError('read-model-behind', message);
    }
  }

  /** Resolves when no segment of the processor with this stored name is replaying. */
  waitForReplay(name: string, bounds: Bounds = {}): Promise<void> {
    return this.#wait([name], ({ replaying }) => !replaying, bounds);
  }

  async isReplaying(names: readonly string[], unit: UnitOfWork): Promise<boolean> {
    const { rows } = await this.#database.readIn(unit)(
      // A new processor tells subscribers nothing of the history that it catches up on, either.
      `select from segments join processors on name = processor
       where processor = any ($1) and (replaying or position < history_until)`,
      [this.#resolve(names)],
    );
    return rows.length > 0;
  }

  stop(): Promise<void> {
    return this.#loop.stop();
  }

  async #wait(
    processors: readonly string[],
    isDone: Waiter['isDone'],
    bounds: Bounds,
  ): Promise<void> {
    if (processors.length === 0) return;
    let waiter: Waiter | undefined;
    const join = () =>
      new Promise<void>((resolve, reject) => {
        this.#waiters.add((waiter = { processors, isDone, resolve, reject }));
        this.#loop.start().wake();
      });
    try {
      await bounded(join, 'Waiting for a processor', bounds);
    } finally {
      if (waiter) this.#waiters.delete(waiter);
    }
  }

  // Always asks: a position that was reached may have been reset since.
  async #check(): Promise<number> {
    const waiters = [...this.#waiters];
    if (waiters.length === 0) return IDLE_MS;
    const { rows } = await this.#database.pool.read<Reached>(
      `select processor, min(position) as position, bool_or(replaying) as replaying
       from segments group by processor`,
    );
    for (const waiter of waiters) {
      const done = (name: string) =>
        rows.some((one) => one.processor === name && waiter.isDone(one));
      if (!waiter.processors.every(done)) continue;
      this.#waiters.delete(waiter);
      waiter.resolve();
    }
    return POLL_MS;
  }
}
