import type { ConsistencyMarker, Criteria, EventStore } from '#event-store';
import { Loop, pause } from '#messaging/internal';

const POLL_MS = 250;
const IDLE_MS = 60_000;
/** Each commit wakes the watch, so a stream of other events would otherwise keep it reading. */
const SPACING_MS = 5;

/** Lets requests wait for a matching event. One read serves all, and none holds a connection. */
export class HeadWatch {
  readonly #store: EventStore;
  readonly #criteria: Criteria;
  readonly #waiters = new Map<() => void, ConsistencyMarker>();
  readonly #loop: Loop;
  #isStopped = false;

  constructor(store: EventStore, criteria: Criteria) {
    this.#store = store;
    this.#criteria = criteria;
    // Each waiter then reads for itself, and answers with the failure if that lasts.
    this.#loop = new Loop({ round: () => this.#check(), onError: () => this.#wakeAll() });
    store.onNewEvents(() => this.#waiters.size > 0 && this.#loop.wake());
  }

  /** Whether a match may have come after the marker before `waitMs` were up, or the wait was ended. */
  waitPast(marker: ConsistencyMarker, waitMs: number, signal: AbortSignal): Promise<boolean> {
    if (this.#isStopped || signal.aborted || waitMs <= 0) return Promise.resolve(false);
    return new Promise((resolve) => {
      const end = (hasNews: boolean) => {
        clearTimeout(timer);
        signal.removeEventListener('abort', giveUp);
        this.#waiters.delete(wake);
        resolve(hasNews);
      };
      const [wake, giveUp] = [() => end(!this.#isStopped), () => end(false)];
      const timer = setTimeout(giveUp, waitMs);
      signal.addEventListener('abort', giveUp);
      this.#waiters.set(wake, marker);
      this.#loop.start().wake();
    });
  }

  /** Ends every wait. */
  stop(): Promise<void> {
    this.#isStopped = true;
    this.#wakeAll();
    return this.#loop.stop();
  }

  async #check(): Promise<number> {
    const waiters = [...this.#waiters];
    if (waiters.length === 0) return IDLE_MS;
    const read = { criteria: this.#criteria, backwards: true, limit: 1 };
    const { records, marker } = await this.#store.read(read);
    const latest = records[0]?.position ?? 0;
    const due = waiters.filter(([, { position, era }]) => latest > position || era !== marker.era);
    for (const [wake] of due) wake();
    if (due.length === 0) await pause(SPACING_MS);
    return POLL_MS;
  }

  #wakeAll(): void {
    for (const wake of [...this.#waiters.keys()]) wake();
  }
}
