import { outage } from '#database/internal';
import { ConsistencyMarker, isFull, joinAppends, KeyTaken, writes } from '#event-store/internal';
import type { Append, EventStore } from '#event-store/internal';
import { FrameworkError, hasCode } from '#messaging';

/** What an entity will be after one command of a round, if that round is stored. */
export interface PendingState<Value = unknown> {
  /** The entities lib's own record of the state. */
  readonly value: Value;
  readonly round: Round;
  /** Where that command's events end. Rejects if the round is not stored. */
  readonly stored: Promise<ConsistencyMarker>;
  /** Of the last event that the state holds. It is final once the round is stored. */
  position: number;
}

/** Has a command run again, because its round failed through no known fault of its own. */
export class Restart extends FrameworkError {
  /** The most commands that it may share a round with from now on, itself included. */
  readonly largestRound: number;

  constructor(largestRound = Infinity) {
    super('concurrency-conflict', 'The commands that this one was decided with were not stored.');
    this.largestRound = largestRound;
  }
}

interface Member {
  readonly append: Append;
  readonly pending: PendingState;
  readonly resolve: (marker: ConsistencyMarker) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * Commands for one entity that were decided one after another, and are stored by one append, all or
 * none. That append has the conditions of the first, on whose state all the others build.
 */
export class Round {
  /** The state after the last command so far. Undefined once the round has closed. */
  latest: PendingState | undefined;
  readonly #store: EventStore;
  readonly #position: number;
  readonly #members: Member[] = [];
  readonly #size = { events: 0, bytes: 0 };
  #largest = Infinity;
  #closed = false;
  #closing: NodeJS.Immediate | undefined;

  /** `position` is that of the entity's last event, as the first command has read it. */
  constructor(store: EventStore, position: number) {
    this.#store = store;
    this.#position = position;
  }

  get members(): number {
    return this.#members.length;
  }

  /** Whether a command that was decided on `basis`, and on nothing else, can still join. */
  accepts(basis: PendingState, { outcomes }: Append): boolean {
    if (basis !== this.latest) return false;
    // The store would not notice one idempotency key twice within a single append.
    const isTaken = (key: string) =>
      this.#members.some(({ append }) => append.outcomes.some((other) => other.key === key));
    return !outcomes.some(({ key }) => isTaken(key));
  }

  /** Adds a command that leaves the entity as `value`. With no value, nobody can build on it. */
  add(append: Append, value: unknown, largestRound: number): PendingState {
    let resolve!: Member['resolve'], reject!: Member['reject'];
    const stored = new Promise<ConsistencyMarker>((...settle) => ([resolve, reject] = settle));
    const pending = { value, round: this, stored, position: this.#position };
    this.#members.push({ append, pending, resolve, reject });
    this.#size.events += append.rows.length;
    this.#size.bytes += append.bytes;
    this.latest = pending;
    this.#largest = Math.min(this.#largest, largestRound);
    if (value === undefined || this.members >= this.#largest || isFull(this.#size)) this.close();
    return pending;
  }

  /** Closes when the event loop goes on, so that a slow handler cannot hold up those before it. */
  closeSoon(): void {
    this.#closing ??= setImmediate(() => this.close());
  }

  /** Takes no more commands, and makes the append. */
  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    clearImmediate(this.#closing);
    this.latest = undefined;
    this.#store.submit(joinAppends(this.#members.map(({ append }) => append))).then(
      (end) => this.#succeed(end),
      (error: unknown) => this.#fail(error),
    );
  }

  #succeed({ position: end, era }: ConsistencyMarker): void {
    const start = end - this.#size.events;
    let position = start;
    for (const { append, pending, resolve } of this.#members) {
      position += append.rows.length;
      if (position > start) pending.position = position;
      resolve(new ConsistencyMarker(position, era));
    }
  }

  #fail(error: unknown): void {
    this.#members.forEach(({ append, reject }, index) =>
      reject(this.members === 1 ? error : this.#errorFor(append, index === 0, error)),
    );
  }

  #errorFor(append: Append, isFirst: boolean, error: unknown): unknown {
    if (hasCode(error, 'outcome-unknown')) return writes(append) ? error : outage(error.cause);
    if (hasCode(error, 'unavailable')) return error;
    const lostRace = hasCode(error, 'concurrency-conflict') && !(error instanceof KeyTaken);
    // Only the first has lost the race, since the conditions were its own.
    if (lostRace) return isFirst ? error : new Restart();
    // One of them is at fault. Halving the round finds which, and lets the rest go on sharing commits.
    return new Restart(Math.ceil(this.members / 2));
  }
}
