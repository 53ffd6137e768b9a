import { Bulkhead, unavailable, type Leave, type UnitOfWork } from '#messaging/internal';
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

  /**
   * Gives the way to leave, which may be called more than once. If the query must wait, it gives a
   * promise of that, which rejects when the unit fails.
   */
  enter(query: string, priority: () => number, unit: UnitOfWork): Leave | Promise<Leave> {
    return this.#tryEnter(query) ?? this.#wait(query, priority(), unit);
  }

  #tryEnter(query: string): Leave | undefined {
    const leave = this.#turns.tryEnter(query);
    if (!leave) return undefined;
    return () => {
      leave();
      this.#admitWaiting();
    };
  }

  // Not the bulkhead's own queue, which knows no priorities.
  #wait(query: string, priority: number, unit: UnitOfWork): Promise<Leave> {
    unit.assertOpen();
    const leaveRoom = this.#room.tryEnter(query);
    if (!leaveRoom) throw unavailable('overload', `Too many queries are waiting to take ${query}.`);
    return new Promise((resolve, reject) => {
      const admit = (leave: Leave) => {
        leaveRoom();
        resolve(leave);
      };
      const waiter = { query, priority, admit };
      unit.on('rollback', () => {
        const at = this.#waiting.indexOf(waiter);
        if (at >= 0) this.#waiting.splice(at, 1);
        leaveRoom();
        reject(unit.signal.reason as Error);
      });
      const ahead = this.#waiting.findLastIndex((other) => other.priority >= priority);
      this.#waiting.splice(ahead + 1, 0, waiter);
    });
  }

  #admitWaiting(): void {
    let refused: string | undefined;
    for (let at = 0, waiter; this.#turns.free > 0 && (waiter = this.#waiting[at]);) {
      const leave = waiter.query === refused ? undefined : this.#tryEnter(waiter.query);
      if (leave) this.#waiting.splice(at, 1)[0]?.admit(leave);
      else [refused, at] = [waiter.query, at + 1];
    }
  }
}
