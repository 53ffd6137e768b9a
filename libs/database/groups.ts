import type { Execute } from './transaction.ts';

/** Counting stops here, so that a report costs the same however much is stored. */
export const MOST_COUNTED = 10_000;

/**
 * Has the rest of a transaction read by index, in the index's order. A table of waiting work fills
 * and empties faster than its statistics follow, so a plan that rested on them could read it all.
 */
export const BY_INDEX = `set local enable_seqscan = off; set local enable_bitmapscan = off; set local jit = off`;

/** The columns of an index, as SQL, each under the name that it has in a group. */
export type IndexColumns<Group> = Readonly<Record<keyof Group & string, string>>;

/** The distinct values of an index's leading columns. It reads one entry of each. */
export async function groupsIn<Group>(
  execute: Execute,
  table: string,
  index: IndexColumns<Group>,
): Promise<Group[]> {
  const columns = Object.values(index).join();
  const names = Object.keys(index).map((name) => `"${name}"`);
  const first = (where: string) =>
    `select ${columns} from ${table} ${where} order by ${columns} limit 1`;
  const previous = names.map((name) => `found.${name}`).join();
  const { rows } = await execute<Group>(
    `with recursive found (${names.join()}) as (
       (${first('')})
       union all
       select next.* from found, lateral (${first(`where (${columns}) > (${previous})`)}) next)
     select * from found`,
  );
  return rows;
}

/** How many rows a group has, up to `MOST_COUNTED`. */
export async function sizeOf<Group>(
  execute: Execute,
  table: string,
  index: IndexColumns<Group>,
  group: Group,
): Promise<number> {
  const names = Object.keys(index) as (keyof Group & string)[];
  // With a plain "=" the planner would know the order to be trivial, and drop it.
  const matches = names.map((name, at) => `${index[name]} = any ($${at + 1})`).join(' and ');
  const values = names.map((name) => [group[name]]);
  return countUpToMost(execute, `${table} where ${matches}`, Object.values(index).join(), values);
}

/**
 * How many rows there are in `range`, which is a table and a `where`: exactly below `MOST_COUNTED`,
 * and from there on by the planner's estimate. `order` is that of an index which has the range.
 * Call it after `BY_INDEX`.
 */
export async function roughCount(
  execute: Execute,
  range: string,
  order: string,
  values: readonly unknown[] = [],
): Promise<number> {
  const count = await countUpToMost(execute, range, order, values);
  if (count < MOST_COUNTED) return count;
  const { rows } = await execute<{ 'QUERY PLAN': [{ Plan: { 'Plan Rows': number } }] }>(
    `explain (format json) select from ${range}`,
    values,
  );
  return Math.max(count, rows[0]?.['QUERY PLAN'][0].Plan['Plan Rows'] ?? 0);
}

// Without the order, the planner would look for common rows in the table, wherever in it they lie.
async function countUpToMost(
  execute: Execute,
  range: string,
  order: string,
  values: readonly unknown[],
): Promise<number> {
  const { rows } = await execute<{ count: number }>(
    `select count(*) from (select from ${range} order by ${order} limit ${MOST_COUNTED}) counted`,
    values,
  );
  return rows[0]?.count ?? 0;
}

/** A count from `sizeOf` with its noun: `1 saga`, `3 sagas`, `10,000 or more sagas`. */
export function counted(count: number, noun: string): string {
  const amount = `${count.toLocaleString('en')}${count >= MOST_COUNTED ? ' or more' : ''}`;
  return `${amount} ${noun}${count === 1 ? '' : 's'}`;
}
