/** A holder may have this many places for each that it leaves free: three quarters, if it is alone. */
const HELD_PER_FREE = 3;

/** Gives a place back. A second call does nothing. */
export type Leave = () => void;

/** Is handed the way to end a wait later, which does nothing once the waiter has a place. */
export type Patience = (giveUp: (reason: unknown) => void) => unknown;

/** What one holder has of a bulkhead, and how much of its work waits for more. */
export interface Share {
  readonly holder: string;
  readonly held: number;
  readonly waiting: number;
}

interface Waiter {
  readonly priority: number;
  readonly admit: (leave: Leave) => void;
}

interface Account {
  readonly holder: string;
  held: number;
  /** Highest priority first, then oldest. */
  readonly waiting: Waiter[];
}

/**
 * Shares a number of places among named holders, so that one which hangs leaves room for the rest.
 * The fuller it is, the less each may have, and the last place is only for a holder that has none.
 *
 * Metrics show a holder's name up to its first line break. An id belongs after one.
 */
export class Bulkhead {
  /** The holder of brief work that is done for everyone. It may take any free place. No name has brackets. */
  static readonly everyone = '(shared)';

  readonly size: number;
  readonly #accounts = new Map<string, Account>();
  readonly #queue = new Set<Account>();
  #free: number;

  constructor(size: number) {
    this.size = this.#free = size;
  }

  /** The smallest bulkhead in which a holder that is alone can have `places`. */
  static giving(places: number): Bulkhead {
    return new Bulkhead(places + Math.ceil(places / HELD_PER_FREE));
  }

  get free(): number {
    return this.#free;
  }

  get shares(): Share[] {
    return [...this.#accounts.values()].map((one) => ({ ...one, waiting: one.waiting.length }));
  }

  /** Takes a place if the holder may have one now. */
  tryEnter(holder: string): Leave | undefined {
    const account = this.#accountOf(holder);
    return this.#admits(account) ? this.#take(account) : undefined;
  }

  /**
   * Waits for a place, ahead of lower priorities, or rejects with the reason for giving up. It takes no
   * `AbortSignal`, since making one for each query that waits costs a tenth of a read.
   */
  async enter(holder: string, patience?: Patience, priority = 0): Promise<Leave> {
    const account = this.#accountOf(holder);
    if (this.#admits(account)) return this.#take(account);
    return new Promise((admit, reject) => {
      const { waiting } = account;
      const waiter = { priority, admit };
      patience?.((reason) => {
        const at = waiting.indexOf(waiter);
        if (at < 0) return;
        waiting.splice(at, 1);
        this.#record(account);
        const error = reason as Error;
        reject(error);
      });
      waiting.splice(waiting.findLastIndex((other) => other.priority >= priority) + 1, 0, waiter);
      this.#record(account);
    });
  }

  /** Runs `work` in a place. */
  async run<Result>(holder: string, work: () => Promise<Result>): Promise<Result> {
    const leave = await this.enter(holder);
    try {
      return await work();
    } finally {
      leave();
    }
  }

  #accountOf(holder: string): Account {
    return this.#accounts.get(holder) ?? { holder, held: 0, waiting: [] };
  }

  #admits({ holder, held }: Account): boolean {
    if (held === 0 || holder === Bulkhead.everyone) return this.#free > 0;
    return held + 1 <= (this.#free - 1) * HELD_PER_FREE;
  }

  #take(account: Account): Leave {
    this.#free--;
    account.held++;
    this.#record(account);
    let left = false;
    return () => {
      if (left) return;
      left = true;
      this.#free++;
      account.held--;
      this.#record(account);
      this.#admitWaiting();
    };
  }

  // At equal priorities the holder that has least goes first, and then the one that has waited longest.
  #admitWaiting(): void {
    while (this.#queue.size > 0) {
      const [account] = [...this.#queue]
        .filter((one) => this.#admits(one))
        .sort((a, b) => priorityOf(b) - priorityOf(a) || rankOf(a) - rankOf(b));
      const waiter = account?.waiting.shift();
      if (!account || !waiter) return;
      this.#queue.delete(account);
      waiter.admit(this.#take(account));
    }
  }

  #record(account: Account): void {
    if (account.waiting.length > 0) this.#queue.add(account);
    else this.#queue.delete(account);
    if (account.held + account.waiting.length > 0) this.#accounts.set(account.holder, account);
    else this.#accounts.delete(account.holder);
  }
}

function priorityOf({ waiting }: Account): number {
  return waiting[0]?.priority ?? 0;
}

// One long statement of the shared kind must not put all the others behind every named holder.
function rankOf({ holder, held }: Account): number {
  return holder === Bulkhead.everyone ? 0 : held;
}
