import type { MessageStream, Query } from '#messaging';
import type { Gathered } from './context.ts';
import type { AskOptions, QueryOptions, ScatterOptions, SubscribeOptions } from './options.ts';
import type { AnyPaging, ResultPage } from './paging.ts';
import type { Subscription } from './subscriptions/subscription.ts';

/** What code that asks queries needs of the bus. */
export interface QueryGateway {
  /** The result of one handler. */
  query<Result>(query: Query<unknown, Result>, options?: QueryOptions): Promise<Result>;
  /** All results of one handler. A single result comes as a list of one. */
  queryMany<Result>(query: Query<unknown, Result>, options?: QueryOptions): Promise<Result[]>;
  /** One page of a list, or from a handler that was declared with `answerPaged`. */
  queryPage<Result, Cursor = number>(
    query: Query<AnyPaging<Cursor>, Result>,
    options?: QueryOptions,
  ): Promise<ResultPage<Result, Cursor>>;
  /** The results of one handler, each fetched when it is wanted. It has no timeout unless given. */
  stream<Result>(query: Query<unknown, Result>, options?: AskOptions): MessageStream<Result>;
  /** The results of every handler, as they come. With no handler it is empty. */
  scatter<Result>(query: Query<unknown, Result>, options: ScatterOptions): MessageStream<Result>;
  /** What `scatter` has by its deadline. */
  gather<Result>(query: Query<unknown, Result>, options: ScatterOptions): Promise<Gathered<Result>>;
  /** Resolves once updates are being collected, from every node. Close it when done. */
  subscribe<Result, Update>(
    query: Query<unknown, Result, Update>,
    options?: SubscribeOptions,
  ): Promise<Subscription<Result, Update>>;
}
