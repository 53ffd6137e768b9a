export type {
  Component,
  ComponentLike,
  ReplayContext,
  ReplayStatusContext,
  ResetContext,
} from './components/component.ts';
export type { EventContext } from './components/context.ts';
export { defineHandlers, type Handlers, type HandlersOptions } from './components/handlers.ts';
export { sequencing, type SequencingPolicy } from './components/sequencing.ts';
export type { DeadLetters, RetryChoice, RetryReport } from './dead-letters/dead-letters.ts';
export type { DeadLetter, DeadSequence } from './dead-letters/letter.ts';
export type { DeadLetterOptions, EnqueueAction, EnqueuePolicy } from './dead-letters/policy.ts';
export { withDeadLetters } from './dead-letters/wrapper.ts';
export {
  streamingProcessor,
  subscribingProcessor,
  type ProcessorDefinition,
  type ProcessorLike,
  type ProcessorOptions,
} from './definition.ts';
export {
  defineList,
  type AnyList,
  type ListOptions,
  type ListPayload,
  type Order,
} from './lists/list.ts';
export type { ProcessorControl } from './operations/processor-control.ts';
export type { Reset } from './operations/reset.ts';
export type { ProcessorStatus, SegmentStatus } from './operations/status.ts';
export type { Processor } from './processor.ts';
export type { Processors } from './processors.ts';
export {
  defineProjection,
  type FoldTarget,
  type Projection,
  type ProjectionOptions,
} from './projections/projection.ts';
export { followSerialColumn } from './sources/serial-column.ts';
export type { Place } from './sources/source.ts';
export { followTimeColumn } from './sources/time-column.ts';
export type { BatchReport } from './streaming/worker.ts';
export type { Segment } from './tokens/segment.ts';
export { covers, lowerBound, upperBound, type Token } from './tokens/token.ts';
export type { Claim, SegmentState, TokenStore } from './tokens/token-store.ts';
