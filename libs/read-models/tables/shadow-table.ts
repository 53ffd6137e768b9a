// The SQL of a second table beside a live one, and of changing one for the other.
import type { Execute } from '#database/internal';
import { refused } from '#messaging/internal';
import pg from 'pg';
import { columnsOf, grantsOf, indexesOf, isOwned, quoted } from './catalog.ts';
import type { Storage } from './storage.ts';

const { escapeIdentifier: id } = pg;

// What a copy of the table would lose, or what would go on pointing at the old one.
const OBSTACLES = `
  select 'it is not a plain table' as obstacle from pg_class where oid = $1::regclass
    and (relkind <> 'r' or relispartition or relhassubclass)
  union all select 'it has row security' from pg_class where oid = $1::regclass and relrowsecurity
  union all select 'it has the trigger ' || tgname from pg_trigger where tgrelid = $1::regclass and not tgisinternal
  union all select 'it is part of the foreign key ' || conname from pg_constraint
    where contype = 'f' and $1::regclass in (conrelid, confrelid)
  union all select 'it is in a publication' from pg_publication_rel where prrelid = $1::regclass
  union all select 'its column ' || attname || ' has privileges of its own' from pg_attribute
    where attrelid = $1::regclass and attacl is not null
  union all select ev_class::regclass || ' is a materialized view of it, or has a rule on it'
    from pg_depend join pg_rewrite r on r.oid = objid join pg_class c on c.oid = ev_class
    where refobjid = $1::regclass and classid = 'pg_rewrite'::regclass and relkind <> 'v'`;

const VIEWS = `
  select distinct format('%s.%I', relnamespace::regnamespace, relname) as name,
         pg_get_viewdef(ev_class) as query,
         coalesce('with (' || array_to_string(reloptions, ',') || ')', '') as options
  from pg_depend join pg_rewrite r on r.oid = objid join pg_class c on c.oid = ev_class
  where refobjid = $1::regclass and classid = 'pg_rewrite'::regclass`;

/** Makes an empty table like the live one, with its indexes. Throws if it could not take that one's place. */
export async function createShadow(execute: Execute, storage: Storage): Promise<void> {
  await checkReplaceable(execute, storage);
  const [live, next] = [quoted(storage.live.name), quoted(storage.next.name)];
  const { rows } = await execute<{ options: string; owner: string; schema: string }>(
    `select coalesce('with (' || array_to_string(reloptions, ',') || ')', '') as options,
            relowner::regrole::text as owner, relnamespace::regnamespace::text as schema
     from pg_class where oid = $1::regclass`,
    [live],
  );
  const [{ options, owner, schema }] = rows as [(typeof rows)[number]];
  const inSchema = `${schema}.${id(lastPart(storage.next.name))}`;
  await execute(`drop table if exists ${next};
                 create table ${inSchema} (like ${live} including all) ${options};
                 alter table ${inSchema} owner to ${owner}`);
  await execute(await grantsOf(execute, storage.live.name, storage.next.name));
}

/** Whether the second table still has the live one's columns, checks and indexes. A migration can change that. */
export async function isStillAlike(execute: Execute, { live, next }: Storage): Promise<boolean> {
  async function partsOf(name: string): Promise<string[]> {
    const { rows } = await execute<{ definition: string }>(
      `select pg_get_constraintdef(oid) as definition from pg_constraint
       where conrelid = to_regclass($1) and contype = 'c' and convalidated`,
      [quoted(name)],
    );
    const definitions = [...rows, ...(await indexesOf(execute, name))].map((one) => one.definition);
    return [JSON.stringify(await columnsOf(execute, name)), ...definitions];
  }
  const [wanted, found] = [await partsOf(live.name), await partsOf(next.name)];
  return wanted.every((part) => found.includes(part));
}

export async function haveSameRows(execute: Execute, { live, next }: Storage): Promise<boolean> {
  const { rowCount } = await execute(
    `select from ${quoted(live.name)} "live row" full join ${quoted(next.name)} "next row" using (${id(live.key)})
     where "live row"::text is distinct from "next row"::text limit 1`,
  );
  return rowCount === 0;
}

/** Puts the second table in the live one's place, under its names and views, and drops the live one. */
export async function swap(execute: Execute, storage: Storage): Promise<void> {
  await checkReplaceable(execute, storage);
  const { live, next } = storage;
  const views = await execute<{ name: string; query: string; options: string }>(VIEWS, [
    quoted(live.name),
  ]);
  const [wanted, copies] = [
    await indexesOf(execute, live.name),
    await indexesOf(execute, next.name),
  ];
  const inSchema = (name: string) => quoted(live.name.replace(/[^.]+$/, () => name));
  const old = `${lastPart(next.name)}_old`;
  const renamings = wanted.map(({ name, definition }) => {
    const at = copies.findIndex((copy) => copy.definition === definition);
    const [copy] = at < 0 ? [] : copies.splice(at, 1);
    return copy ? `alter index ${inSchema(copy.name)} rename to ${id(name)}` : '';
  });
  const replacings = views.rows.map(
    (view) => `create or replace view ${view.name} ${view.options} as ${view.query}`,
  );
  const statements = [
    await grantsOf(execute, live.name, next.name),
    // Readers lock a view before its table, so this does too. LOCK would take every table of the view.
    ...replacings,
    `lock table ${quoted(live.name)}, ${quoted(next.name)}`,
    `alter table ${quoted(live.name)} rename to ${old}`,
    `alter table ${quoted(next.name)} rename to ${id(lastPart(live.name))}`,
    ...replacings,
    `drop table ${inSchema(old)}`,
    ...renamings,
  ];
  await execute(statements.join(';'));
}

async function checkReplaceable(execute: Execute, { live }: Storage): Promise<void> {
  const { rows } = await execute<{ obstacle: string }>(OBSTACLES, [quoted(live.name)]);
  const obstacles = rows.map(({ obstacle }) => obstacle);
  const known = [...live.layout.columns, 'position'];
  for (const { name } of await columnsOf(execute, live.name)) {
    if (!known.includes(name)) obstacles.push(`its column ${name} is no field of the row`);
  }
  if (!(await isOwned(execute, live.name)))
    obstacles.push('the user in DATABASE_URL does not own it');
  if (obstacles.length > 0)
    throw refused(`${live.name} cannot be replaced: ${obstacles.join('; ')}.`);
}

function lastPart(name: string): string {
  return name.slice(name.lastIndexOf('.') + 1);
}
