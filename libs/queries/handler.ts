import { AsyncResource } from 'node:async_hooks';
import { checkOptions, MessageStream, type QueryType } from '#messaging/internal';
import type { ReadContext } from './context.ts';

/** What else a query handler can say of itself. */
export interface AnswerOptions {
  /** The processors whose tables it reads. `Min-Event-Position` waits for them. */
  readonly reads?: readonly { readonly name: string }[];
}

/** One of a query's handlers. */
export interface QueryHandler {
  readonly query: QueryType;
  /** Whether it answers with one result, or with any number. */
  readonly response: 'one' | 'many';
  /** The content type of its results. */
  readonly contentType: string;
  readonly reads: readonly string[];
  /** Where in a paged list a result stands. */
  readonly cursorOf?: (result: never) => number;
  /** The most results on a page, if fewer than may be asked for. @internal */
  readonly pageSize?: number;
  readonly handle: (payload: never, context: ReadContext) => unknown;
}

/** Any number of results. An async generator is asked for each only when it is wanted. */
export type Many<Result> = Iterable<Result> | AsyncIterable<Result>;

function declare(
  query: QueryType,
  response: QueryHandler['response'],
  handle: QueryHandler['handle'],
  options: AnswerOptions = {},
): QueryHandler {
  checkOptions(`The handler of ${query.name}`, options, ['reads']);
  const { reads = [] } = options;
  return { query, response, handle, contentType: 'payload', reads: reads.map(({ name }) => name) };
}

/** Declares a handler that answers a query with one result. */
export function answer<Payload, Result>(
  query: QueryType<Payload, Result>,
  handler: (payload: Payload, context: ReadContext) => NoInfer<Result> | Promise<NoInfer<Result>>,
  options?: AnswerOptions,
): QueryHandler {
  return declare(query, 'one', handler, options);
}

/** Declares a handler that has its one result in another content type, such as JSON `text`. */
export function answerAs<Payload>(
  query: QueryType<Payload>,
  contentType: string,
  handler: (payload: Payload, context: ReadContext) => unknown,
  options?: AnswerOptions,
): QueryHandler {
  return { ...declare(query, 'one', handler, options), contentType };
}

/** Declares a handler that answers a query with any number of results. */
export function answerMany<Payload, Result>(
  query: QueryType<Payload, Result>,
  handler: (
    payload: Payload,
    context: ReadContext,
  ) => Many<NoInfer<Result>> | Promise<Many<NoInfer<Result>>>,
  options?: AnswerOptions,
): QueryHandler {
  return declare(query, 'many', handler, options);
}

/** What a handler returned, as a stream. */
export function streamOf({ response }: QueryHandler, returned: unknown): MessageStream<unknown> {
  if (response === 'one') return MessageStream.single(returned);
  if (returned instanceof MessageStream) return returned;
  const many = returned as Many<unknown>;
  return MessageStream.from(Symbol.asyncIterator in many ? inPresentContext(many) : many);
}

/** A generator's body would otherwise run in the context of whoever reads it, and so under their span. */
function inPresentContext<Item>(items: AsyncIterable<Item>): AsyncIterable<Item> {
  const context = new AsyncResource('QueryResults');
  return {
    [Symbol.asyncIterator]() {
      const iterator = items[Symbol.asyncIterator]();
      return {
        next: () => context.runInAsyncScope(() => iterator.next()),
        return: iterator.return?.bind(iterator),
      };
    },
  };
}
