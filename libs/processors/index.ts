export type {
  Component,
  ComponentLike,
  ReplayContext,
  ReplayStatusContext,
  ResetContext,
} from '#event-handlers/internal';
export type { EventContext } from '#event-handlers/internal';
export { defineHandlers, type Handlers, type HandlersOptions } from '#event-handlers/internal';
export { sequencing, type SequencingPolicy } from '#event-handlers/internal';
export type { DeadLetters, RetryChoice, RetryReport } from './dead-letters/dead-letters.ts';
export type { DeadLetter, DeadSequence } from '#event-handlers/internal';
export type { DeadLetterOptions, EnqueueAction, EnqueuePolicy } from '#event-handlers/internal';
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
} from '#read-models/internal';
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
} from '#event-handlers/internal';
export { followSerialColumn } from '#sources/internal';
export type { Place } from '#sources/internal';
export { followTimeColumn } from '#sources/internal';
export type { BatchReport } from './streaming/worker.ts';
export type { Segment } from '#sources/internal';
export { covers, lowerBound, upperBound, type Token } from '#sources/internal';
export type { Claim, SegmentState, TokenStore } from './claims/token-store.ts';
