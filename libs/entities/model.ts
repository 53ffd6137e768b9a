import type { Criteria, Interest } from '#event-store/internal';
import type { Event } from '#messaging';
import type { z } from 'zod';
import type { SnapshotPolicy } from './snapshot-policy.ts';

/** The state of an entity that has been deleted. */
export const DELETED: unique symbol = Symbol('deleted');

/** A state, or the lack of one: undefined before an entity is created, and `DELETED` after. */
export type Life<State = unknown> = State | undefined | typeof DELETED;

/** Called once a command's changes are durable. A failure is logged, and changes nothing. */
export interface Hooks<State> {
  afterSave?(id: string, state: State): unknown;
  afterDelete?(id: string): unknown;
}

/** What the repository knows of a model whose state is a fold of events. */
export interface SourcedModel<Id = unknown> {
  readonly name: string;
  readonly keptAs: 'events';
  /** An entity has an id and a version; a decision model has neither. */
  readonly isEntity: boolean;
  readonly interest: Interest;
  readonly initial: Life;
  readonly snapshots?: SnapshotPolicy<unknown> & { readonly schema: z.ZodType };
  /** Its state is that which the latest of its events gives. @internal */
  readonly needsOnlyLatest?: boolean;
  readonly hooks?: Hooks<unknown>;
  /** How it folds events, as data that differs when the code does. @internal */
  readonly outline?: unknown;
  criteriaFor(id: Id): Criteria;
  evolve(state: Life, event: Event): Life;
}

/** A model's state after some events. */
export interface Folded {
  readonly state: Life;
  /** How many stored events match, however many an upcaster makes of them. */
  readonly version: number;
}
