import type { Execute } from '#database/internal';
import { ConsistencyMarker, Decision, type Criteria, type EventStore } from '#event-store/internal';
import type { Append, NewOutcome } from '#event-store/internal';
import { defineResource, type NewEvent, type UnitOfWork } from '#messaging';
import type { Turn } from './mailbox.ts';
import { Restart, Round, type PendingState } from './round.ts';

const resource = defineResource<Attempt>('attempt');

/** Cached states on which a handler has timed out. It may have done so because they are stale. */
const mayBeStale = new WeakSet<object>();

/** A pending state that a handler was given. The condition gets its real marker once that is stored. */
interface Basis {
  readonly pending: PendingState;
  readonly condition: { readonly criteria: Criteria; marker: ConsistencyMarker };
}

interface EntityState {
  /** The cached or freshly read state, with the position of the entity's last event. */
  source?: { readonly position: number };
  loaded?: unknown;
  /** After the command's events. */
  decided?: unknown;
}

/** One run of a top-level command's handler: what it was decided on, and its way to the store. */
export class Attempt {
  readonly turn: Turn;
  /** Makes the outcome to keep under the command's idempotency key, when its position is known. */
  outcome: (() => NewOutcome) | undefined;
  /** Filled in by the entities lib, for the entity whose mailbox the command is in. */
  readonly state: EntityState = {};
  readonly #store: EventStore;
  readonly #decision: Decision;
  readonly #hasLostRace: boolean;
  readonly #trusted: object[] = [];
  #basis: Basis | undefined;

  constructor(unit: UnitOfWork, store: EventStore, turn: Turn, hasLostRace: boolean) {
    this.turn = turn;
    this.#hasLostRace = hasLostRace;
    this.#store = store;
    this.#decision = Decision.of(unit);
    this.#decision.appender = this;
    unit.set(resource, this);
  }

  /** The attempt that a unit of work is part of. Processors and deadlines have none. */
  static find(unit: UnitOfWork): Attempt | undefined {
    return unit.get(resource);
  }

  /** Whether the handler may be given a cached state unread. After a lost race it is probably stale. */
  trust(cached: object): boolean {
    if (this.#hasLostRace || mayBeStale.has(cached)) return false;
    this.#trusted.push(cached);
    return true;
  }

  /** Has the next command read the store first, since nothing has checked the states that this one took. */
  timedOut(): void {
    for (const cached of this.#trusted) mayBeStale.add(cached);
  }

  /** Notes that the handler was given a pending state in place of a read by these criteria. */
  decideOn(pending: PendingState, criteria: Criteria): void {
    const condition = { criteria, marker: ConsistencyMarker.origin };
    const remembered = true;
    this.#decision.restOn(condition, pending.position, remembered);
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
    const basis = this.#basis?.pending;
    const { conditions, keys } = this.#decision;
    const restsOnBasisAlone = basis && !transaction && conditions.length === 1 && keys.length === 0;
    if (restsOnBasisAlone) {
      const append = this.#prepare(events);
      if (basis.round.accepts(basis, append)) return this.#join(basis.round, append);
    }
    if (basis) await this.awaitBasis();
    const append = this.#prepare(events, transaction !== undefined);
    if (transaction) return this.#store.submit(append, transaction);
    return this.#join(new Round(this.#store, this.state.source?.position ?? 0), append);
  }

  #prepare(events: readonly NewEvent[], hasWritten = false): Append {
    const { conditions, keys } = this.#decision;
    const outcome = this.outcome?.();
    const stores = hasWritten || events.length > 0 || outcome !== undefined;
    return this.#store.prepare(events, conditions, outcome, stores ? keys : []);
  }

  async #join(round: Round, append: Append): Promise<ConsistencyMarker> {
    const { loaded, decided } = this.state;
    const value = append.rows.length > 0 ? decided : loaded;
    const pending = round.add(append, value, this.turn.largestRound);
    if (this.turn.handOn(pending)) round.closeSoon();
    else round.close();
    const marker = await pending.stored;
    this.#reached(pending);
    return marker;
  }

  #reached({ position }: PendingState): void {
    this.#decision.position = Math.max(this.#decision.position, position);
  }
}
