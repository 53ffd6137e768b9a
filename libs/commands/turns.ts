import { defineResource, type Resource } from '#messaging';

/** The turn of the top-level command that a unit of work belongs to. */
export const turn: Resource<Turn> = defineResource('turn');

/** For each key in use, the last turn in its queue. */
export type Queues = Map<string, Turn>;

/** What a command lets the next go on with, before its own append has been answered. */
export interface Offer {
  /** Shared by commands that each took the offer of the one before. They fall together. */
  readonly line: { broken: boolean };
}

/** After being let down this often by the command before it, one waits until it is first. */
const MOST_LET_DOWNS = 6;

/**
 * A command's place in the queue of one entity, kept through its retries. Commands for one entity
 * then follow each other in this process instead of racing. One may go when all before it have
 * left, or when the one just before it offers the state that it is about to store.
 *
 * It only saves work: the store's check is what keeps decisions right. A command joins one queue at
 * most, so queues cannot deadlock.
 */
export class Turn {
  /** 1 on the first try, on which cached state is taken on trust. */
  attempt = 0;
  readonly #queues: Queues;
  #key: string | undefined;
  #before: Turn | undefined;
  #after: Turn | undefined;
  #offer: Offer | undefined;
  #letDowns = 0;
  #waiting: Promise<void> | undefined;
  #wake: (() => void) | undefined;
  #over = false;

  constructor(queues: Queues) {
    this.#queues = queues;
  }

  /** Queues for a key, unless it has queued for another. Gives a promise only if it must wait. */
  take(key: string): Promise<void> | undefined {
    if (this.#key === undefined && !this.#over) this.#join(key);
    if (this.#key !== key || this.#mayGo()) return undefined;
    return (this.#waiting ??= new Promise((resolve) => (this.#wake = resolve)));
  }

  /** Whether it is in this key's queue. */
  isFor(key: string): boolean {
    return this.#key === key && !this.#over;
  }

  /** What the command before this one offers. */
  get offered(): Offer | undefined {
    const offer = this.#before ? this.#before.#offer : undefined;
    return offer?.line.broken || this.#letDowns >= MOST_LET_DOWNS ? undefined : offer;
  }

  /** Lets the next command go on. */
  offer(offer: Offer): void {
    this.#offer = offer;
    if (this.#after) this.#after.#nudge();
  }

  /** Takes its offer back, and with it those that rest on it. */
  withdraw(): void {
    if (this.#offer) this.#offer.line.broken = true;
    this.#offer = undefined;
  }

  /** The offer that it took has come to nothing. It has lost no race, so the try does not count. */
  letDown(): void {
    this.#letDowns++;
    this.attempt--;
  }

  /** Leaves the queue. */
  end(): void {
    if (this.#over) return;
    this.#over = true;
    const [key, before, after] = [this.#key, this.#before, this.#after];
    if (key === undefined) return;
    if (before) before.#after = after;
    if (after) after.#before = before;
    else if (before) this.#queues.set(key, before);
    else this.#queues.delete(key);
    this.#before = this.#after = undefined;
    this.#nudge();
    if (after) after.#nudge();
  }

  #join(key: string): void {
    this.#key = key;
    this.#before = this.#queues.get(key);
    if (this.#before) this.#before.#after = this;
    this.#queues.set(key, this);
  }

  #mayGo(): boolean {
    return !this.#before || this.offered !== undefined;
  }

  #nudge(): void {
    if (!this.#mayGo()) return;
    this.#wake?.();
    this.#waiting = this.#wake = undefined;
  }
}
