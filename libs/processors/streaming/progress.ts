import type { Database } from '#database';
import {
  FrameworkError,
  hasCode,
  SharedPoll,
  type Bounds,
  type UnitOfWork,
} from '#messaging/internal';

/** The signal that a segment has stored a token. */
export const PROGRESS = 'progress';

const WAIT_MS = 5000;

interface Reached {
  readonly processor: string;
  readonly position: number;
  readonly replaying: boolean;
  /** The highest of its segments. */
  readonly epoch: number;
}

/** Lets callers wait for processors, on whichever nodes they run. One query serves all who wait. */
export class ProgressWatch {
  readonly #database: Database;
  readonly #resolve: (names: readonly string[]) => readonly string[];
  readonly #poll = new SharedPoll(() => this.#positions());

  /** `resolve` gives the streaming processors that names of processors or components stand for. */
  constructor(database: Database, resolve: (names: readonly string[]) => readonly string[]) {
    this.#database = database;
    this.#resolve = resolve;
    database.signals.on(PROGRESS, () => this.#poll.wake());
  }

  /** Resolves once they have all passed the position, with the sum of their epochs at that time. */
  async waitFor(names: readonly string[], position: number, signal?: AbortSignal): Promise<number> {
    try {
      const isDone = (reached: Reached) => reached.position >= position;
      const all = await this.#wait(this.#resolve(names), isDone, { timeoutMs: WAIT_MS, signal });
      return all.reduce((sum, { epoch }) => sum + epoch, 0);
    } catch (error) {
      if (!hasCode(error, 'unavailable') || error.details?.reason !== 'timeout') throw error;
      const message = `${names.join(' and ')} did not reach position ${position} in ${WAIT_MS} ms.`;
      throw new FrameworkError('read-model-behind', message);
    }
  }

  /** Resolves when no segment of the processor with this stored name is replaying. */
  async waitForReplay(name: string, bounds: Bounds = {}): Promise<void> {
    await this.#wait([name], ({ replaying }) => !replaying, bounds);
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
    return this.#poll.stop();
  }

  async #wait(
    processors: readonly string[],
    isDone: (reached: Reached) => boolean,
    bounds: Bounds,
  ): Promise<Reached[]> {
    let found: Reached[] = [];
    const areDone = (all: Reached[]) => {
      found = all.filter((one) => processors.includes(one.processor) && isDone(one));
      return processors.every((name) => found.some((one) => one.processor === name));
    };
    if (processors.length > 0) await this.#poll.until(areDone, 'Waiting for a processor', bounds);
    return found;
  }

  // Never remembered: a position that was reached may have been reset since.
  async #positions(): Promise<Reached[]> {
    const { rows } = await this.#database.pool.read<Reached>(
      `select processor, min(position) as position, bool_or(replaying) as replaying,
         max(epoch) as epoch
       from segments group by processor`,
    );
    return rows;
  }
}
