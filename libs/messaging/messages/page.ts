import type { Query } from './query.ts';

/** One page of a list. `next` is the `after` of the following page, or null on the last. */
export interface ResultPage<Result, Cursor = number> {
  readonly items: Result[];
  readonly next: Cursor | null;
}

/** Asks for at most `limit` results after the one with the cursor `after`, which the first page may lack. */
export interface AnyPaging<Cursor = number | string> {
  readonly after?: Cursor;
  readonly limit: number;
}

/** Asks for one page of a list. */
export type QueryPage = <Result, Cursor = number>(
  query: Query<AnyPaging<Cursor>, Result>,
) => Promise<ResultPage<Result, Cursor>>;
