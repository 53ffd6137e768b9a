export type { Gathered, ReadContext } from './context.ts';
export type { QueryGateway, ResultPage } from './gateway.ts';
export {
  answer,
  answerAs,
  answerMany,
  answerPaged,
  paging,
  type AnswerOptions,
  type Paging,
  type QueryHandler,
} from './handler.ts';
export type { AskOptions, QueryOptions, ScatterOptions, SubscribeOptions } from './options.ts';
export { QueryBus, type QueryBusOptions, type QueryKind } from './query-bus.ts';
export { Reading, type ReadPorts } from './read-context.ts';
export type { QueryErrorHandler, ReadModels } from './runner.ts';
export { UpdateEmitter, type Updates } from './subscriptions/emitter.ts';
export { Subscribers } from './subscriptions/subscribers.ts';
export type { Notice, Subscription } from './subscriptions/subscription.ts';
