import { matches, type Subject } from '#event-store/internal';
import { deepFreeze, type Event, type NewEvent, type UnitOfWork } from '#messaging/internal';
import type { Instance, StoredState } from './history.ts';
import { DELETED, type Folded } from './model.ts';

/** An instance in one unit of work: its stored state, and on top of that the events which wait in the unit. */
export class Loaded {
  readonly #instance: Instance;
  readonly #stored: StoredState;
  #applied: readonly NewEvent[] = [];
  #present: Folded;

  constructor(instance: Instance, stored: StoredState) {
    this.#instance = instance;
    this.#stored = stored;
    this.#present = stored;
  }

  /** The state as this unit sees it. The stored state is immutable, so a rollback has nothing to undo. */
  in(unit: UnitOfWork): Folded {
    const { model, criteria } = this.#instance;
    const events = unit.events.filter((event) => matches(criteria, event));
    const continues = this.#applied.every((event, index) => events[index] === event);
    if (continues && events.length === this.#applied.length) return this.#present;
    let { state } = continues ? this.#present : this.#stored;
    for (const event of continues ? events.slice(this.#applied.length) : events) {
      state = deepFreeze(model.evolve(state, event));
    }
    this.#applied = events;
    return (this.#present = { state, version: this.#stored.version + events.length });
  }

  /** Follows the unit to its end. An event that an evolver cannot take is never stored. */
  follow(root: UnitOfWork): void {
    let final: Folded | undefined;
    root.on('commit', () => {
      final = this.in(root);
      this.#stored.decided?.(final, root);
    });
    root.on('afterCommit', () => {
      // A load that nobody awaited may have ended too late to see the unit's events.
      if (!final) return undefined;
      const { model, id } = this.#instance;
      const { state, version } = final;
      this.#stored.committed?.(final, root);
      if (version === this.#stored.version || state === undefined) return undefined;
      return state === DELETED
        ? model.hooks?.afterDelete?.(id as string)
        : model.hooks?.afterSave?.(id as string, state);
    });
  }

  asSubjectOf(unit: UnitOfWork): Subject {
    const { model, id } = this.#instance;
    const stored = this.#stored;
    const { version } = this.in(unit);
    const waiting = this.#applied;
    return {
      name: model.name,
      id: id as string,
      version,
      currentVersion: () => this.in(unit).version,
      eventsSince: (seen) => eventsSince(seen, stored, waiting, unit),
    };
  }
}

async function* eventsSince(
  seen: number,
  stored: StoredState,
  waiting: readonly NewEvent[],
  unit: UnitOfWork,
): AsyncGenerator<Event> {
  if (seen < stored.version) yield* stored.lastEvents(stored.version - seen, unit);
  yield* waiting.slice(Math.max(0, seen - stored.version));
}
