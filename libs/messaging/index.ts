export { delayAfter, type Backoff } from './async/backoff.ts';
export { Batcher } from './async/batcher.ts';
export { bounded, type Bounds } from './async/bounded.ts';
export { Loop } from './async/loop.ts';
export { pause, Wakeup } from './async/wakeup.ts';
export { causeOf } from './errors/cause.ts';
export { errorCodes, type ErrorCode } from './errors/codes.ts';
export {
  FrameworkError,
  hasCode,
  isCancellation,
  messageOf,
  unavailable,
} from './errors/framework-error.ts';
export {
  defineRejection,
  isRefusal,
  kindOfError,
  Rejection,
  type Refusal,
  type RejectionDefinition,
  type RejectionType,
} from './errors/rejection.ts';
export { Interceptors, Registry, type Interceptor, type Unregister } from './interceptors.ts';
export { limits } from './limits.ts';
export { canonical } from './messages/canonical.ts';
export {
  defineCommand,
  defineDeadline,
  type Command,
  type CommandDefinition,
  type CommandType,
} from './messages/command.ts';
export { checkName, type MessageType } from './messages/definition.ts';
export {
  defineEvent,
  type Event,
  type EventDefinition,
  type EventType,
  type NewEvent,
} from './messages/event.ts';
export { EventTable, typesOf, type EventSelector, type PayloadOf } from './messages/event-table.ts';
export { encode } from './messages/encode.ts';
export { deepFreeze } from './messages/freeze.ts';
export {
  chore,
  correlate,
  newId,
  withMetadata,
  type Message,
  type Metadata,
  type Principal,
} from './messages/message.ts';
export { defineQuery, type Query, type QueryDefinition, type QueryType } from './messages/query.ts';
export { isPlainText, listTags, tagOf, type Tags } from './messages/tags.ts';
export { inputErrorsOf, invalidInput, type InputError } from './messages/validate.ts';
export { MessageStream } from './streams/message-stream.ts';
export { MessageQueue, type QueueOptions } from './streams/queue.ts';
export type { StreamContext, StreamEntry } from './streams/source.ts';
export { caller } from './unit-of-work/caller.ts';
export type { Phase } from './unit-of-work/listeners.ts';
export { Outbox } from './unit-of-work/outbox.ts';
export { defineResource, type Resource } from './unit-of-work/resource.ts';
export { UnitOfWork, type Storage } from './unit-of-work/unit-of-work.ts';
