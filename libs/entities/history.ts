import type { Criteria, Purpose } from '#event-store/internal';
import type { Event, UnitOfWork } from '#messaging';
import type { Folded, SourcedModel } from './model.ts';
import type { StoredEntity } from './stored-entity.ts';

/** One entity, or one case of a decision model. */
export interface Instance {
  readonly model: SourcedModel;
  readonly id: unknown;
  readonly criteria: Criteria;
  /** The same for the same events and model name. */
  readonly key: string;
}

/** An instance as its stored events leave it. */
export interface Past extends Folded {
  /** The last `count` of those events, oldest first. */
  lastEvents(count: number, unit: UnitOfWork): AsyncIterable<Event> | Iterable<Event>;
  /** Hears what the instance will become, if the unit that loaded it stores its events. */
  decided?(next: Folded, unit: UnitOfWork): void;
  /** Hears what the instance has become, once the unit that loaded it has stored its events. */
  committed?(now: Folded, unit: UnitOfWork): void;
}

/** Where the repository gets event-sourced state from: the store, or a fixture's list. */
export interface History {
  pastOf(instance: Instance, unit: UnitOfWork, purpose: Purpose): Past | Promise<Past>;
}

/** Where the repository keeps state-stored entities: a table, or a fixture's map. */
export interface Rows {
  read(
    unit: UnitOfWork,
    model: StoredEntity<unknown>,
    id: string,
    purpose: Purpose,
  ): Promise<Folded>;
  write(unit: UnitOfWork, model: StoredEntity<unknown>, id: string, next: Folded): Promise<void>;
}
