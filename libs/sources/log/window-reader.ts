import { setImmediate } from 'node:timers/promises';
import type { Database } from '#database';
import type { EventStore } from '#event-store';
import { Groups, pause, type UnitOfWork } from '#messaging/internal';
import type { Releases } from '#releases/internal';
import { WindowBudget } from './window-budget.ts';
import {
  partOf,
  readWindow,
  withImports,
  type Consumer,
  type Window,
  type WindowRange,
} from './window.ts';

const GATHER_MS_PER_EVENT = 6;
const LONGEST_GATHER_MS = 60;

/** The window that one processor asks for. */
export interface WindowRequest extends Omit<WindowRange, 'mostBytes'> {
  readonly consumers: readonly Consumer[];
}

/** Reads the log for all of a node's processors. Those that keep up with it share their reads. */
export class WindowReader {
  readonly budget = new WindowBudget();
  readonly #database: Database;
  readonly #store: EventStore;
  readonly #releases: Releases;
  readonly #followers = new Groups<WindowRequest, Window>(
    (requests) => this.#readTogether(requests[0].after, requests),
    () => this.#gather(),
  );
  #head = 0;
  #gatherUntil = 0;

  constructor(database: Database, store: EventStore, releases: Releases) {
    this.#database = database;
    this.#store = store;
    this.#releases = releases;
  }

  /** Reads at once, for this request alone. */
  read({ consumers, ...range }: WindowRequest, unit?: UnitOfWork): Promise<Window> {
    return this.budget.grant(async (mostBytes) => {
      const window = await readWindow(this.#store, consumers, { ...range, mostBytes }, unit);
      if (window.upTo <= range.after) return window;
      const [marked] = await Promise.all([
        withImports(this.#store, window, consumers, unit),
        // A release records its definitions before it stores an event. So after reading events, a
        // refresh brings every definition that any of them can be meant for.
        this.#releases.refresh(unit && this.#database.readIn(unit)),
      ]);
      return marked;
    });
  }

  /** Reads what is new for a processor that had reached the head, with all that ask for the same. */
  async follow(request: WindowRequest): Promise<Window> {
    const window = await this.#followers.join(request.after, request);
    return partOf(this.#store, window, request.consumers);
  }

  #gather(): Promise<void> {
    const gatherMs = this.#gatherUntil - performance.now();
    return gatherMs >= 1 ? pause(gatherMs) : setImmediate();
  }

  async #readTogether(after: number, requests: readonly WindowRequest[]): Promise<Window> {
    const window = await this.read({
      after,
      consumers: requests.flatMap(({ consumers }) => consumers),
      span: Math.min(...requests.map(({ span }) => span)),
      recordBytes: Math.max(...requests.map(({ recordBytes }) => recordBytes)),
    });
    // Under load, fewer and larger batches cost the commands less. A lone event does not wait, and
    // nor do the others when a slow processor comes for events that they have had.
    const fresh = window.upTo - Math.max(after, this.#head);
    const until =
      performance.now() + Math.min(LONGEST_GATHER_MS, (fresh - 1) * GATHER_MS_PER_EVENT);
    this.#gatherUntil = Math.max(this.#gatherUntil, until);
    if (!window.more) this.#head = window.upTo;
    return window;
  }
}
