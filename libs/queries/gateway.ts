import type { Bounds, MessageStream, Principal, Query, UnitOfWork } from '#messaging';
import type { Gathered } from './context.ts';
import type { Paging } from './handler.ts';
import type { SubscribeOptions, Subscription } from './subscriptions/subscription.ts';

/** How a query is asked. */
export interface AskOptions extends Bounds {
  /** Waits until the handler's read models have reached this position, or `read-model-behind`. */
  readonly minPosition?: number;
  readonly principal?: Principal;
}

/** How a query with one answer is asked. */
export interface QueryOptions extends AskOptions {
  /** Runs the handler inside this unit of work, where it sees that unit's writes. */
  readonly unit?: UnitOfWork;
}

/** How all handlers of a query are asked. */
export interface ScatterOptions extends AskOptions {
  /** The deadline. Handlers that have not answered by then are left out. */
  readonly timeoutMs: number;
  /** Hears of each handler that is left out, as the bus's error handlers do. */
  readonly onError?: (error: unknown) => void;
}

/** One page of a list. `next` is the `after` of the following page, or null on the last. */
export interface ResultPage<Result> {
  readonly items: Result[];
  readonly next: number | null;
}

/** What code that asks queries needs of the bus. */
export interface QueryGateway {
  /** The result of one handler. */
  query<Result>(query: Query<unknown, Result>, options?: QueryOptions): Promise<Result>;
  /** All results of one handler. A single result comes as a list of one. */
  queryMany<Result>(query: Query<unknown, Result>, options?: QueryOptions): Promise<Result[]>;
  /** One page from a handler that was declared with `answerPaged`. */
  queryPage<Result>(
    query: Query<Paging, Result>,
    options?: QueryOptions,
  ): Promise<ResultPage<Result>>;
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
