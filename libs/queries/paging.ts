import { bounded, defineResource, FrameworkError, limits } from '#messaging/internal';
import type { MessageStream, QueryType, Resource } from '#messaging/internal';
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

/** How long one stretch may take, in a stream that as a whole may take any time. */
export const stepTimeout: Resource<number> = defineResource('step timeout', { inherited: false });

/**
 * Declares a handler for a long list, by how to fetch one stretch of it. The list can then be asked
 * for a page at a time, or streamed whole with no connection held between stretches.
 */
export function answerPaged<Payload extends Paging, Result>(
  query: QueryType<Payload, Result>,
  fetch: (payload: Payload, context: ReadContext) => Promise<readonly NoInfer<Result>[]>,
  options: AnswerOptions & {
    readonly cursor: (result: NoInfer<Result>) => number;
    /** The most results on a page or in a stretch: 1,000, unless given. Lower it where they are large. */
    readonly pageSize?: number;
  },
): QueryHandler {
  const { cursor: cursorOf, pageSize = limits.pageSize } = options;
  if (!Number.isInteger(pageSize) || pageSize < 1 || pageSize > limits.pageSize) {
    const message = `The pageSize of ${query.name} must be a whole number from 1 to ${limits.pageSize}.`;
    throw new FrameworkError('invalid-definition', message);
  }
  async function* results(payload: Payload, context: ReadContext) {
    // One more than a page, which tells whether there is a next.
    let stretch: Paging = {
      after: payload.after,
      limit: Math.min(payload.limit, options.pageSize ?? Infinity) + 1,
    };
    const timeoutMs = context.unit.get(stepTimeout);
    for (;;) {
      const found = await bounded(
        async () => fetch({ ...payload, ...stretch }, context),
        query.name,
        { timeoutMs },
      );
      yield* found;
      if (found.length < stretch.limit) return;
      const after = cursorOf(found.at(-1) as Result);
      if (!(after > stretch.after)) {
        const message = `The handler of ${query.name} gave results that do not lie after ${stretch.after}.`;
        throw new FrameworkError('invalid-definition', message);
      }
      stretch = { after, limit: pageSize };
    }
  }
  return { ...answerMany(query, results, options), cursorOf, pageSize: options.pageSize };
}

/** The first page of a paged handler's results. */
export async function pageOf<Result>(
  results: MessageStream<Result>,
  asked: number,
  { cursorOf, pageSize = Infinity }: QueryHandler,
): Promise<ResultPage<Result>> {
  const limit = Math.min(asked, pageSize);
  const items: Result[] = [];
  for await (const item of results) {
    if (items.length === limit) return { items, next: cursorOf?.(items.at(-1) as never) ?? null };
    items.push(item);
  }
  return { items, next: null };
}
