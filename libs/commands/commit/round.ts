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
  /** It must not share a round again: one of the round's commands was at fault, but which is unknown. */
  readonly alone: boolean;

  constructor(alone = false) {
    super('concurrency-conflict', 'The commands that this one was decided with were not stored.');
    this.alone = alone;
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
  #closed = false;

  /** `position` is that of the last event which the first command has read. */
  constructor(store: EventStore, position: number) {
    this.#store = store;
    this.#position = position;
    // It waits for no handler: one that is slow must not hold up the answers to those before it.
    setImmediate(() => this.#close());
  }

  /** Whether a command that was decided on `basis`, and on nothing else, can still join. */
  accepts(basis: PendingState, { outcomes: [outcome] }: Append): boolean {
    if (basis !== this.latest) return false;
    // The store can find that a key is taken only by an earlier append.
    return !outcome || this.#members.every(({ append }) => append.outcomes[0]?.key !== outcome.key);
  }

  /** Adds a command that leaves the entity as `value`. With no value, nobody can build on it. */
  add(append: Append, value: unknown): PendingState {
    let resolve!: Member['resolve'], reject!: Member['reject'];
    const stored = new Promise<ConsistencyMarker>((...settle) => ([resolve, reject] = settle));
    const pending = { value, round: this, stored, position: this.#position };
    this.#members.push({ append, pending, resolve, reject });
    this.#size.events += append.rows.length;
    this.#size.bytes += append.bytes;
    this.latest = pending;
    if (value === undefined || isFull(this.#size)) this.#close();
    return pending;
  }

  #close(): void {
    if (this.#closed) return;
    this.#closed = true;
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
      reject(this.#members.length === 1 ? error : errorFor(error, append, index === 0)),
    );
  }
}

/** What a round's failure means for one of several commands in it. */
function errorFor(error: unknown, append: Append, isFirst: boolean): unknown {
  if (hasCode(error, 'outcome-unknown')) return writes(append) ? error : outage(error.cause);
  if (hasCode(error, 'unavailable')) return error;
  if (error instanceof KeyTaken || !hasCode(error, 'concurrency-conflict'))
    return new Restart(true);
  // Only the first has lost a race, since the conditions were its own.
  return isFirst ? error : new Restart();
}
