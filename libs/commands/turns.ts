import { defineResource, type Resource } from '#messaging';

/** The turn of the top-level command that a unit of work belongs to. */
export const turn: Resource<Turn> = defineResource('turn');

/** For each key in use, who waits for it, in order. */
export type Queues = Map<string, Set<() => void>>;

/**
 * A command's place in the queue of one entity, kept through its retries. Commands for one entity
 * then follow each other in this process instead of racing. It only saves work: the store's check
 * is what keeps decisions right. A command queues once at most, so queues cannot deadlock.
 */
export class Turn {
  /** 1 on the first try, on which cached state is taken on trust. */
  attempt = 0;
  readonly #queues: Queues;
  #key: string | undefined;
  #waiting: (() => void) | undefined;
  #over = false;

  constructor(queues: Queues) {
    this.#queues = queues;
  }

  /** Queues for a key, unless it has queued before. Gives a promise only if it must wait. */
  take(key: string): Promise<void> | undefined {
    if (this.#key !== undefined || this.#over) return undefined;
    this.#key = key;
    const queue = this.#queues.get(key);
    if (!queue) return void this.#queues.set(key, new Set());
    return new Promise((resolve) => queue.add((this.#waiting = resolve)));
  }

  /** Ends the turn early, if it is for this key. */
  release(key: string): void {
    if (this.#key === key) this.end();
  }

  /** Leaves the queue, or lets the next command in. */
  end(): void {
    if (this.#over) return;
    this.#over = true;
    if (this.#key === undefined) return;
    const queue = this.#queues.get(this.#key);
    if (this.#waiting && queue?.delete(this.#waiting)) return this.#waiting();
    const next = queue?.values().next().value;
    if (!next) return void this.#queues.delete(this.#key);
    queue?.delete(next);
    next();
  }
}
