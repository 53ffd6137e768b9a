export {
  defineHandlers,
  defineProjection,
  sequencing,
  type Component,
  type ComponentLike,
  type DeadLetter,
  type DeadLetterOptions,
  type DeadSequence,
  type EnqueueAction,
  type EnqueuePolicy,
  type EventContext,
  type FoldTarget,
  type Handlers,
  type HandlersOptions,
  type Projection,
  type ProjectionOptions,
  type ReplayContext,
  type ReplayStatusContext,
  type ResetContext,
  type SequencingPolicy,
} from '#event-handlers/internal';
export {
  defineList,
  type AnyList,
  type ListOptions,
  type ListPayload,
  type Order,
} from '#read-models/internal';
export {
  covers,
  followSerialColumn,
  followTimeColumn,
  lowerBound,
  upperBound,
  type Place,
  type Segment,
  type Token,
} from '#sources/internal';
export type { DeadLetters, RetryChoice, RetryReport } from './dead-letters/dead-letters.ts';
export { withDeadLetters } from './dead-letters/wrapper.ts';
export {
  streamingProcessor,
  subscribingProcessor,
  type ProcessorDefinition,
  type ProcessorLike,
  type ProcessorOptions,
} from './definition.ts';
export type { ProcessorControl } from './operations/processor-control.ts';
export type { Reset } from './operations/reset.ts';
export type { ProcessorStatus, SegmentStatus } from './operations/status.ts';
export type { Processor } from './processor.ts';
export type { Processors } from './processors.ts';
export type { BatchReport } from './streaming/worker.ts';
export type { Claim, SegmentState, TokenStore } from './claims/token-store.ts';
