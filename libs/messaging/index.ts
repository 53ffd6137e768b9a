export type { Backoff } from './async/backoff.ts';
export type { Bounds } from './async/bounded.ts';
export { defineClient, type Client, type ClientOptions, type ClientProvider } from './client.ts';
export type { Clock } from './clock.ts';
export type { ErrorCode } from './errors/codes.ts';
export { FrameworkError, hasCode } from './errors/framework-error.ts';
export {
  defineRejection,
  isRefusal,
  kindOfError,
  Rejection,
  type Refusal,
  type RejectionDefinition,
  type RejectionType,
} from './errors/rejection.ts';
export type { Interceptors, Registry, Interceptor, Unregister } from './interceptors.ts';
export { limits } from './limits.ts';
export {
  defineCommand,
  defineDeadline,
  type Command,
  type CommandDefinition,
  type CommandType,
} from './messages/command.ts';
export type { MessageType } from './messages/definition.ts';
export {
  defineEvent,
  type Event,
  type EventDefinition,
  type EventType,
  type NewEvent,
} from './messages/event.ts';
export type { EventSelector, EventWithTag, PayloadOf } from './messages/event-table.ts';
export {
  newId,
  withMetadata,
  type Message,
  type Metadata,
  type Principal,
} from './messages/message.ts';
export { defineQuery, type Query, type QueryDefinition, type QueryType } from './messages/query.ts';
export type { Tags } from './messages/tags.ts';
export { codecs } from './schemas/codecs.ts';
export type { InputError } from './schemas/validate.ts';
export { MessageStream } from './streams/message-stream.ts';
export { MessageQueue, type QueueOptions } from './streams/queue.ts';
export type { StreamContext, StreamEntry } from './streams/source.ts';
export type { Phase } from './unit-of-work/listeners.ts';
export { Outbox } from './unit-of-work/outbox.ts';
export { defineResource, type Resource } from './unit-of-work/resource.ts';
export type { UnitOfWork } from './unit-of-work/unit-of-work.ts';
export type { AnyPaging, QueryPage, ResultPage } from './messages/page.ts';
