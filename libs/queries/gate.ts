import { Bulkhead, unavailable, type Leave } from '#messaging/internal';
import type { Metrics } from '#telemetry';

interface Waiter {
  readonly query: string;
  readonly priority: number;
  readonly admit: (leave: Leave) => void;
}

/**
 * Lets a bounded number of queries run. The rest wait, highest priority first, then oldest. No one
 * kind of query can take every turn, or all the room to wait in.
 */
export class Gate {
  readonly #turns: Bulkhead;
  readonly #room: Bulkhead;
  readonly #waiting: Waiter[] = [];

  constructor(maxRunning: number, maxWaiting: number, metrics: Metrics) {
    this.#turns = metrics.watch('queries running', new Bulkhead(maxRunning));
    this.#room = metrics.watch('queries waiting', Bulkhead.giving(maxWaiting));
  }

  /** Resolves with the way to leave, which may be called more than once. */
  async enter(query: string, priority: () => number, signal: () => AbortSignal): Promise<Leave> {
    const leave = this.#turns.tryEnter(query) ?? (await this.#wait(query, priority(), signal()));
    return () => {
      leave();
      this.#admitWaiting();
    };
  }

  // Not the bulkhead's own queue, which knows no priorities.
  #wait(query: string, priority: number, signal: AbortSignal): Promise<Leave> {
    signal.throwIfAborted();
    const leaveRoom = this.#room.tryEnter(query);
    if (!leaveRoom) throw unavailable('overload', `Too many queries are waiting to take ${query}.`);
    return new Promise((resolve, reject) => {
      const stopWaiting = () => {
        this.#waiting.splice(this.#waiting.indexOf(waiter), 1);
        signal.removeEventListener('abort', giveUp);
        leaveRoom();
      };
      const giveUp = () => {
        stopWaiting();
        reject(signal.reason as Error);
      };
      const admit = (leave: Leave) => {
        stopWaiting();
        resolve(leave);
      };
      const waiter = { query, priority, admit };
      signal.addEventListener('abort', giveUp);
      const ahead = this.#waiting.findLastIndex((other) => other.priority >= priority);
      this.#waiting.splice(ahead + 1, 0, waiter);
    });
  }

  #admitWaiting(): void {
    for (const { query, admit } of [...this.#waiting]) {
      if (this.#turns.free === 0) return;
      const leave = this.#turns.tryEnter(query);
      if (leave) admit(leave);
    }
  }
}
