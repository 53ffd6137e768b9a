import { limits, MessageStream, type QueryType } from '#messaging';
import { z } from 'zod';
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
  readonly handle: (payload: never, context: ReadContext) => unknown;
}

/** Any number of results. An async generator is asked for each only when it is wanted. */
export type Many<Result> = Iterable<Result> | AsyncIterable<Result>;

function declare(
  query: QueryType,
  response: QueryHandler['response'],
  handle: QueryHandler['handle'],
  { reads = [] }: AnswerOptions = {},
): QueryHandler {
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

/** A stretch of a list: at most `limit` results whose cursor is above `after`, in cursor order. */
export interface Paging {
  readonly after: number;
  readonly limit: number;
}

/** The fields of `Paging`, to spread into the schema of a paged query. */
export const paging = {
  after: z.int().min(0).default(0).describe('The `next` of the page before.'),
  limit: z.int().min(1).max(limits.pageSize).default(100).describe('The most items on a page.'),
};

/**
 * Declares a handler for a long list, by how to fetch one stretch of it. The list can then be asked
 * for a page at a time, or streamed whole with no connection held between stretches.
 */
export function answerPaged<Payload extends Paging, Result>(
  query: QueryType<Payload, Result>,
  fetch: (payload: Payload, context: ReadContext) => Promise<readonly NoInfer<Result>[]>,
  options: AnswerOptions & { readonly cursor: (result: NoInfer<Result>) => number },
): QueryHandler {
  async function* results(payload: Payload, context: ReadContext): AsyncGenerator {
    // One more than a page, which tells whether there is a next.
    let stretch: Paging = { after: payload.after, limit: payload.limit + 1 };
    for (;;) {
      const found = await fetch({ ...payload, ...stretch }, context);
      yield* found;
      if (found.length < stretch.limit) return;
      stretch = { after: options.cursor(found.at(-1) as Result), limit: limits.pageSize };
    }
  }
  return { ...declare(query, 'many', results, options), cursorOf: options.cursor };
}

/** What a handler returned, as a stream. */
export function streamOf({ response }: QueryHandler, returned: unknown): MessageStream<unknown> {
  if (response === 'one') return MessageStream.single(returned);
  return returned instanceof MessageStream
    ? returned
    : MessageStream.from(returned as Many<unknown>);
}
