import type { Execute } from '#database/internal';
import { ConsistencyMarker, Decision, type Criteria, type EventStore } from '#event-store/internal';
import type { NewOutcome } from '#event-store/internal';
import { defineResource, type NewEvent, type UnitOfWork } from '#messaging';
import type { Turn } from './mailbox.ts';
import { Restart, Round, type PendingState } from './round.ts';

const resource = defineResource<Attempt>('attempt');

/** A pending state that a handler was given, and the condition that stands in for that read. */
interface Basis {
  readonly pending: PendingState;
  readonly condition: { readonly criteria: Criteria; marker: ConsistencyMarker };
}

/** One run of a top-level command's handler: what it was decided on, and its way to the store. */
export class Attempt {
  readonly turn: Turn;
  /** Whether cached state may be used unchecked. After a lost race it is probably stale. */
  readonly trustsCache: boolean;
  /** Makes the outcome to keep under the command's idempotency key, when its position is known. */
  outcome: (() => NewOutcome) | undefined;
  /** The entity whose mailbox the command is in: as it was loaded, and after the command's events. */
  readonly state: { loaded?: unknown; decided?: unknown } = {};
  readonly #store: EventStore;
  readonly #decision: Decision;
  #basis: Basis | undefined;

  constructor(unit: UnitOfWork, store: EventStore, turn: Turn, trustsCache: boolean) {
    this.turn = turn;
    this.trustsCache = trustsCache;
    this.#store = store;
    this.#decision = Decision.of(unit);
    this.#decision.appender = this;
    unit.set(resource, this);
  }

  /** The attempt that a unit of work is part of. Processors and deadlines have none. */
  static find(unit: UnitOfWork): Attempt | undefined {
    return unit.get(resource);
  }

  /** Notes that the handler was given a pending state in place of a read by these criteria. */
  decideOn(pending: PendingState, criteria: Criteria): void {
    const condition = { criteria, marker: ConsistencyMarker.origin };
    this.#decision.restOn(condition, pending.position, true);
    this.#basis = { pending, condition };
  }

  /**
   * If the handler was given a pending state, waits until that is stored, and so has become an
   * ordinary read. Rejects with `Restart` if it is not.
   */
  awaitBasis(): Promise<void> | undefined {
    if (!this.#basis) return undefined;
    const { pending, condition } = this.#basis;
    return pending.stored.then(
      (marker) => {
        condition.marker = marker;
        this.#reached(pending);
        this.#basis = undefined;
      },
      () => Promise.reject(new Restart()),
    );
  }

  /** Stores the command's events and outcome, if all that it has read still holds. It may have neither. */
  async append(events: readonly NewEvent[], transaction?: Execute): Promise<ConsistencyMarker> {
    const { conditions } = this.#decision;
    const prepare = () => this.#store.prepare(events, conditions, this.outcome?.());
    const basis = this.#basis?.pending;
    let append = basis && !transaction && conditions.length === 1 ? prepare() : undefined;
    let round = basis?.round;
    if (!basis || !append || !round?.accepts(basis, append)) {
      if (basis) await this.awaitBasis();
      append = prepare();
      if (transaction) return this.#store.submit(append, transaction);
      round = new Round(this.#store, this.#decision.position);
    }
    const { loaded, decided } = this.turn.alone ? ({} as Attempt['state']) : this.state;
    const pending = round.add(append, events.length > 0 ? decided : loaded);
    this.turn.handOn(pending);
    const marker = await pending.stored;
    this.#reached(pending);
    return marker;
  }

  #reached({ position }: PendingState): void {
    this.#decision.position = Math.max(this.#decision.position, position);
  }
}
