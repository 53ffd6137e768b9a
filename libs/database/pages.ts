import type { Execute } from './transaction.ts';

const PAGE_BYTES = 4 * 1024 * 1024;

/** Rows of a table whose primary or unique key is `number`. Each part is SQL. */
export interface Listing {
  readonly table: string;
  readonly columns: string;
  /** The size of a row. */
  readonly bytes: string;
  /** Its parameters start at `$3`. */
  readonly where?: string;
}

/** Part of a list, and the `after` of the next part; null if this is known to be the last. */
export interface Page<Row> {
  readonly items: Row[];
  readonly next: number | null;
}

/** Up to `limit` rows in the order of `number`. It ends early with the row that fills 4 MiB. */
export async function readPage<Row extends { readonly number: number }>(
  execute: Execute,
  { table, columns, bytes, where = 'true' }: Listing,
  { after = 0, limit = 100 }: { after?: number; limit?: number },
  values: readonly unknown[] = [],
): Promise<Page<Row>> {
  const next = (last: string) =>
    `from ${table} where number > ${last} and ${where} order by number limit 1`;
  // Row by row, because sizing a row unpacks it, and most of a page of large ones would be left out.
  const { rows } = await execute<Row & { isFull: boolean }>(
    `with recursive page (last, count, total) as (
       (select number, 1::bigint, (${bytes})::bigint ${next('$1')})
       union all
       select following.* from page,
         lateral (select number, count + 1, total + ${bytes} ${next('last')}) following
       where count < $2 and total < ${PAGE_BYTES})
     select found.*, count >= $2 or total >= ${PAGE_BYTES} as "isFull" from page,
       lateral (select ${columns} from ${table} where number = last offset 0) found
     where count <= $2 order by count`,
    [after, limit, ...values],
  );
  const last = rows.at(-1);
  return {
    items: rows.map(({ isFull: _, ...row }) => row as unknown as Row),
    next: last?.isFull ? last.number : null,
  };
}

/** Reads pages until there are `limit` rows, whatever their size. */
export async function readPages<Row>(
  read: (part: { after: number; limit: number }) => Promise<Page<Row>>,
  { after = 0, limit = 100 }: { after?: number; limit?: number },
): Promise<Row[]> {
  let rows: Row[] = [];
  for (let next: number | null = after; next !== null && rows.length < limit;) {
    const page: Page<Row> = await read({ after: next, limit: limit - rows.length });
    rows = rows.concat(page.items);
    next = page.next;
  }
  return rows;
}

/** Gives the pages of a list, each read from the last row of the one before. */
export async function* pagesAfter<Row>(
  read: (last: Row | undefined) => Promise<readonly Row[]>,
): AsyncGenerator<readonly Row[], void> {
  for (let page = await read(undefined); page.length > 0; page = await read(page.at(-1)))
    yield page;
}
