import { matches, type Subject } from '#event-store/internal';
import { deepFreeze, type Event, type NewEvent, type UnitOfWork } from '#messaging/internal';
import type { Instance, Past } from './history.ts';
import { DELETED, type Folded } from './model.ts';

/** An instance in one unit of work: its past, and on top of that the events which wait in the unit. */
export class Loaded {
  readonly #instance: Instance;
  readonly #past: Past;
  #applied: readonly NewEvent[] = [];
  #present: Folded;

  constructor(instance: Instance, past: Past) {
    this.#instance = instance;
    this.#past = past;
    this.#present = past;
  }

  /** The state as this unit sees it. The past is immutable, so a rollback has nothing to undo. */
  in(unit: UnitOfWork): Folded {
    const { model, criteria } = this.#instance;
    const events = unit.events.filter((event) => matches(criteria, event));
    const continues = this.#applied.every((event, index) => events[index] === event);
    if (continues && events.length === this.#applied.length) return this.#present;
    let { state } = continues ? this.#present : this.#past;
    for (const event of continues ? events.slice(this.#applied.length) : events) {
      state = deepFreeze(model.evolve(state, event));
    }
    this.#applied = events;
    return (this.#present = { state, version: this.#past.version + events.length });
  }

  /** Follows the unit to its end. An event that an evolver cannot take is never stored. */
  follow(root: UnitOfWork): void {
    let final: Folded | undefined;
    root.on('commit', () => {
      final = this.in(root);
      this.#past.decided?.(final, root);
    });
    root.on('afterCommit', () => {
      // A load that nobody awaited may have ended too late to see the unit's events.
      if (!final) return undefined;
      const { model, id } = this.#instance;
      const { state, version } = final;
      this.#past.committed?.(final, root);
      if (version === this.#past.version || state === undefined) return undefined;
      return state === DELETED
        ? model.hooks?.afterDelete?.(id as string)
        : model.hooks?.afterSave?.(id as string, state);
    });
  }

  asSubjectOf(unit: UnitOfWork): Subject {
    const { model, id } = this.#instance;
    const past = this.#past;
    const { version } = this.in(unit);
    const waiting = this.#applied;
    return {
      name: model.name,
      id: id as string,
      version,
      currentVersion: () => this.in(unit).version,
      eventsSince: (seen) => eventsSince(seen, past, waiting, unit),
    };
  }
}

async function* eventsSince(
  seen: number,
  past: Past,
  waiting: readonly NewEvent[],
  unit: UnitOfWork,
): AsyncGenerator<Event> {
  if (seen < past.version) yield* past.lastEvents(past.version - seen, unit);
  yield* waiting.slice(Math.max(0, seen - past.version));
}
