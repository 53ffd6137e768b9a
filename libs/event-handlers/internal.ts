// For the other libs only. What users need of this lib, they import from `#processors`.
export { BatchTooLarge } from './batch-too-large.ts';
export {
  componentOf,
  type ComponentCheck,
  type Batch,
  type Component,
  type ComponentLike,
  type Delivery,
  type Discovered,
  type Outline,
  type ReplayContext,
  type ReplayStatusContext,
  type ResetContext,
  type Route,
} from './component.ts';
export { EventContext, type EventPorts } from './context.ts';
export type {
  DeadLetter,
  DeadLetterOptions,
  DeadSequence,
  EnqueueAction,
  EnqueuePolicy,
  Failure,
} from './dead-letter.ts';
export { defineHandlers, Handlers, type HandlersOptions } from './handlers.ts';
export { pace } from './pace.ts';
export { personalTypesOf } from './personal-types.ts';
export {
  defineProjection,
  Projection,
  type FoldTarget,
  type ProjectionOptions,
} from './projections/projection.ts';
export { entityOf, routesBy, sequencing, type SequencingPolicy } from './sequencing.ts';
