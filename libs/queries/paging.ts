import { bounded, checkOptions, defineResource, FrameworkError, limits } from '#messaging/internal';
import type {
  AnyPaging,
  MessageStream,
  QueryType,
  Resource,
  ResultPage,
  UnitOfWork,
} from '#messaging/internal';
import { z } from 'zod';
import type { ReadContext } from './context.ts';
import { answerMany, type AnswerOptions, type QueryHandler } from './handler.ts';

export type { AnyPaging, ResultPage };

/** A stretch of a list: at most `limit` results that come after the one with the cursor `after`. */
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

/** How many results the first stretch had, if it was cut short for their size. */
const fitting = defineResource<number>('results that fit a page', { inherited: false });

/** What else a paged handler says of itself. */
export interface PagedOptions<Payload extends AnyPaging, Result> extends AnswerOptions {
  /** Where a result stands: the `after` of those that follow it. It may rise or fall. */
  readonly cursor: (result: Result, payload: Payload) => NonNullable<Payload['after']>;
  /** The most results on a page or in a stretch: 1,000, unless given. Lower it where they are large. */
  readonly pageSize?: number;
}

/**
 * Declares a handler for a long list, by how to fetch one stretch of it. The list can then be asked
 * for a page at a time, or streamed whole with no connection held between stretches.
 */
export function answerPaged<Payload extends AnyPaging, Result>(
  query: QueryType<Payload, Result>,
  fetch: (payload: Payload, context: ReadContext) => Promise<readonly NoInfer<Result>[]>,
  options: PagedOptions<NoInfer<Payload>, NoInfer<Result>>,
): QueryHandler {
  return answerInStretches<Payload, Result>(
    query,
    async (payload, context) => ({ items: await fetch(payload, context), isCut: false }),
    options,
  );
}

/** Like `answerPaged`, but a stretch may be cut short, though the list goes on. Its page then ends there. */
export function answerInStretches<Payload extends AnyPaging, Result>(
  query: QueryType,
  fetch: (
    payload: Payload,
    context: ReadContext,
  ) => Promise<{ items: readonly Result[]; isCut: boolean }>,
  options: PagedOptions<Payload, Result>,
): QueryHandler {
  checkOptions(`The handler of ${query.name}`, options, ['reads', 'cursor', 'pageSize']);
  const { reads, cursor: cursorOf, pageSize = limits.pageSize } = options;
  if (!Number.isInteger(pageSize) || pageSize < 1 || pageSize > limits.pageSize) {
    const message = `The pageSize of ${query.name} must be a whole number from 1 to ${limits.pageSize}.`;
    throw new FrameworkError('invalid-definition', message);
  }
  async function* results(payload: Payload, context: ReadContext) {
    const { unit } = context;
    // One more than a page, which tells whether there is a next.
    let stretch = { ...payload, limit: Math.min(payload.limit, options.pageSize ?? Infinity) + 1 };
    const bounds = { timeoutMs: unit.get(stepTimeout) };
    for (;;) {
      const { items, isCut } = await bounded(
        async () => fetch(stretch, context),
        query.name,
        bounds,
      );
      if (isCut && unit.get(fitting) === undefined) unit.set(fitting, items.length);
      yield* items;
      if (!isCut && items.length < stretch.limit) return;
      const after = cursorOf(items.at(-1) as Result, payload);
      if (after === stretch.after || !(typeof after === 'string' || Number.isFinite(after))) {
        const message = `The handler of ${query.name} gave results that do not lie after ${stretch.after}.`;
        throw new FrameworkError('invalid-definition', message);
      }
      stretch = { ...payload, after, limit: pageSize };
    }
  }
  const handler = answerMany(query as QueryType<Payload, Result>, results, { reads });
  return {
    ...handler,
    cursorOf: cursorOf as unknown as QueryHandler['cursorOf'],
    pageSize: options.pageSize,
  };
}

/** The first page of the results that a paged handler gives in this unit of work. */
export async function pageOf<Result, Cursor>(
  results: MessageStream<Result>,
  payload: AnyPaging<Cursor>,
  { cursorOf, pageSize = Infinity }: QueryHandler,
  unit: UnitOfWork,
): Promise<ResultPage<Result, Cursor>> {
  const items: Result[] = [];
  for await (const item of results) {
    if (items.length >= Math.min(payload.limit, pageSize, unit.get(fitting) ?? Infinity)) {
      // The public type of `cursorOf` is that of the usual cursor: a number, from the result alone.
      const cursorAt = cursorOf as unknown as (result: unknown, payload: unknown) => Cursor;
      return { items, next: cursorAt(items.at(-1), payload) };
    }
    items.push(item);
  }
  return { items, next: null };
}
