export type { AsOf, Gathered, ReadContext } from './context.ts';
export type { QueryKind } from './dispatcher.ts';
export type { QueryGateway } from './gateway.ts';
export { answer, answerAs, answerMany, type AnswerOptions, type QueryHandler } from './handler.ts';
export type { AskOptions, QueryOptions, ScatterOptions, SubscribeOptions } from './options.ts';
export {
  answerPaged,
  paging,
  type AnyPaging,
  type PagedOptions,
  type Paging,
  type ResultPage,
} from './paging.ts';
export type { QueryBus } from './query-bus.ts';
export type { QueryErrorHandler } from './runner.ts';
export type { Updates } from './subscriptions/emitter.ts';
export type { Notice, Subscription } from './subscriptions/subscription.ts';
