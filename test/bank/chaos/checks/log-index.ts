import type { LogEntry } from '../evidence.ts';
import type { Command, Observation } from '../history.ts';

/** How each event changes its account's balance. */
export const SIGN: Readonly<Record<string, number>> = {
  ...{ MoneyDeposited: 1, MoneyReceived: 1, HeldMoneyRefunded: 1 },
  ...{ MoneyWithdrawn: -1, MoneyHeld: -1 },
};

/** The event that each kind of command stores. */
export const EVENT_OF: Readonly<Record<Command['kind'], string>> = {
  deposit: 'MoneyDeposited',
  withdrawal: 'MoneyWithdrawn',
  transfer: 'TransferRequested',
  acceptance: 'TransferAccepted',
};

/** An account after the event at `position`. */
export interface AccountState {
  readonly position: number;
  readonly balance: number;
}

/** The log folded once, so that each check of an operation is a look-up. */
export class LogIndex {
  readonly #states = new Map<string, AccountState[]>();
  readonly #stored: Map<string, LogEntry[]>;
  readonly #closedAt = new Map<string, number>();

  constructor(log: readonly LogEntry[]) {
    this.#stored = groupBy(log, ({ type, payload }) => {
      return `${type} ${payload.note ?? payload.transferId}`;
    });
    for (const [accountId, events] of groupBy(log, ({ payload }) => payload.accountId)) {
      let balance = 0;
      const states = events.map(({ position, type, payload }) => {
        if (type in SIGN) balance += SIGN[type]! * payload.amount;
        return { position, balance };
      });
      this.#states.set(accountId, [{ position: 0, balance: 0 }, ...states]);
    }
    for (const { position, type, payload } of log.toReversed()) {
      const hasFailed = type === 'TransferEnded' && payload.status !== 'completed';
      if (hasFailed || type === 'TransferExpired') this.#closedAt.set(payload.transferId, position);
    }
  }

  /** Where a command's event is stored: nowhere, once, or more often if something is wrong. */
  positionsOf({ kind, id }: Command): number[] {
    return (this.#stored.get(`${EVENT_OF[kind]} ${id}`) ?? []).map(({ position }) => position);
  }

  /** An account's states by version, from 0. */
  statesOf(accountId: string): readonly AccountState[] {
    return this.#states.get(accountId) ?? [{ position: 0, balance: 0 }];
  }

  /** The version that an account has when the log ends at this position. */
  versionAt(accountId: string, position: number): number {
    return countWhile(this.statesOf(accountId), (state) => state.position <= position) - 1;
  }

  /** The state that a client was shown, if the account ever had it. */
  stateOf({ accountId, version, balance }: Observation): AccountState | undefined {
    const state = this.statesOf(accountId)[version];
    return state?.balance === balance ? state : undefined;
  }

  /** The position from which a transfer can no longer be accepted. */
  closedAt(transferId: string): number {
    return this.#closedAt.get(transferId) ?? Infinity;
  }
}

/** The length of the prefix for which `holds` is true, by bisection. It must be false for the rest. */
export function countWhile<Item>(items: readonly Item[], holds: (item: Item) => boolean): number {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (holds(items[middle]!)) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Items without a key are left out. */
export function groupBy<Item>(
  items: readonly Item[],
  keyOf: (item: Item) => string | undefined,
): Map<string, Item[]> {
  const groups = new Map<string, Item[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (key === undefined) continue;
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key)?.push(item);
  }
  return groups;
}
