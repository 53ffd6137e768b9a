import { FrameworkError, limits, type MessageStream, type QueryType } from '#messaging';
import { z } from 'zod';
import type { ReadContext } from './context.ts';
import { answerMany, type AnswerOptions, type QueryHandler } from './handler.ts';

/** One page of a list. `next` is the `after` of the following page, or null on the last. */
export interface ResultPage<Result> {
  readonly items: Result[];
  readonly next: number | null;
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
  async function* results(payload: Payload, context: ReadContext) {
    // One more than a page, which tells whether there is a next.
    let stretch: Paging = { after: payload.after, limit: payload.limit + 1 };
    for (;;) {
      const found = await fetch({ ...payload, ...stretch }, context);
      yield* found;
      if (found.length < stretch.limit) return;
      const after = options.cursor(found.at(-1) as Result);
      if (!(after > stretch.after)) {
        const message = `The handler of ${query.name} gave results that do not lie after ${stretch.after}.`;
        throw new FrameworkError('invalid-definition', message);
      }
      stretch = { after, limit: limits.pageSize };
    }
  }
  return { ...answerMany(query, results, options), cursorOf: options.cursor };
}

/** The first page of a paged handler's results. */
export async function pageOf<Result>(
  results: MessageStream<Result>,
  limit: number,
  { cursorOf }: QueryHandler,
): Promise<ResultPage<Result>> {
  const items: Result[] = [];
  for await (const item of results) {
    if (items.length === limit) return { items, next: cursorOf?.(items.at(-1) as never) ?? null };
    items.push(item);
  }
  return { items, next: null };
}
