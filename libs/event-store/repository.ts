import type { Event, UnitOfWork } from '#messaging';

/** Anything that a handler can load: an entity, or a decision model. */
export interface Model<Id, State> {
  readonly name: string;
  /** Carries the types only. */
  readonly stateOf?: (id: Id) => State;
}

/** An entity that is kept as a row, which a handler saves itself. */
export interface RowModel<State> extends Model<string, State> {
  readonly keptAs: 'row';
}

/** `decide` makes the unit's commit depend on what it loads; `read` only looks. */
export type Purpose = 'decide' | 'read';

/** What handlers need of the write model. The entities lib provides it. */
export interface Repository {
  /** Throws `not-found` or `deleted` if there is no such entity. */
  load<Id, State>(
    unit: UnitOfWork,
    model: Model<Id, State>,
    id: Id,
    purpose: Purpose,
  ): Promise<State>;
  /** Undefined if there never was such an entity. Throws `deleted`. */
  find<Id, State>(
    unit: UnitOfWork,
    model: Model<Id, State>,
    id: Id,
    purpose: Purpose,
  ): Promise<State | undefined>;
  save<State>(unit: UnitOfWork, model: RowModel<State>, id: string, state: State): Promise<void>;
  remove(unit: UnitOfWork, model: RowModel<unknown>, id: string): Promise<void>;
}

/** The entity that a command is about: the first that its handler loads. */
export interface Subject {
  readonly name: string;
  readonly id: string;
  /** When it was loaded. */
  readonly version: number;
  /** With what the unit has done to it since. */
  currentVersion(): number;
  /** Its events after the given version, oldest first. A row has none to show. */
  eventsSince?(version: number): AsyncIterable<Event> | Iterable<Event>;
}
