import type { Execute } from '#database/internal';

/** Counting stops here, so that a report costs the same however much is stored. */
export const MOST_COUNTED = 10_000;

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
  const matches = names.map((name, at) => `${index[name]} = $${at + 1}`).join(' and ');
  const { rows } = await execute<{ count: number }>(
    `select count(*) from (select from ${table} where ${matches} limit ${MOST_COUNTED}) counted`,
    names.map((name) => group[name]),
  );
  return rows[0]?.count ?? 0;
}

/** A count from `sizeOf` with its noun: `1 saga`, `3 sagas`, `10,000 or more sagas`. */
export function counted(count: number, noun: string): string {
  const amount = `${count.toLocaleString('en')}${count >= MOST_COUNTED ? ' or more' : ''}`;
  return `${amount} ${noun}${count === 1 ? '' : 's'}`;
}
