import { changeSchema, isStatementError, type Database, type Execute } from '#database/internal';
import {
  columnsOf,
  EXACT,
  grantsOf,
  indexesOf,
  isOwned,
  kindOf,
  quoted,
  type Column,
  type Derived,
} from '#read-models/internal';
import { fingerprintOf } from '#releases/internal';
import pg from 'pg';

const { escapeIdentifier: id } = pg;

/** Marks the views that are ours to replace. */
export const VIEW_NOTE = 'The current table of a projection.';

/** SQL for the processors that fill other tables of the projection `$1`, declared on the processor `$2`. */
export const SAME_PROJECTION = `(projection = $1 or name = $2)`;

const columnNames = (table: string) => `array(
  select attname from pg_attribute where attrelid = ${table}.oid and attnum > 0 and not attisdropped order by 1)`;

/** Makes a table and its indexes. False if they were all there. With `apply` false it throws instead. */
export async function prepareTable(
  database: Database,
  derived: Derived,
  apply: boolean,
): Promise<boolean> {
  const { table, indexes } = derived;
  let changed = await changeSchema(database, `table ${table}`, apply, {
    isDone: async (execute) => (await storedNameOf(execute, derived)) !== undefined,
    up: (execute) => createTable(execute, derived),
  });
  // The longest first, since it also serves for those that it starts with.
  for (const keys of indexes.toSorted((a, b) => b.length - a.length)) {
    const name = `${table}_${fingerprintOf(keys).slice(0, 8)}`;
    const startsSo = (found: { keys: readonly string[] }) =>
      keys.every((key, at) => key.replaceAll('"', '') === found.keys[at]);
    const made = await changeSchema(database, `index on ${table} (${keys.join(', ')})`, apply, {
      transaction: false,
      isDone: async (execute) => (await indexesOf(execute, table)).some(startsSo),
      up: (execute) => execute(`create index concurrently ${name} on ${table} (${keys.join()})`),
    });
    changed ||= made;
  }
  return changed;
}

/** The name under which the processor of this table is stored. Nothing if the table has yet to be made. */
export async function storedNameOf(
  execute: Execute,
  { table }: Derived,
): Promise<string | undefined> {
  // By way of JSON, because verify also reads databases that have no such column yet.
  const { rows } = await execute<{ name: string }>(
    `select name from processors p where to_jsonb(p) -> 'tables' ? $1 and to_regclass($1) is not null`,
    [table],
  );
  return rows[0]?.name;
}

/** Whether the projection has so far filled a table of a migration, which has just these columns. */
export async function isAdoptable(execute: Execute, derived: Derived): Promise<boolean> {
  const { view: name, columns, key, processor, mayAdopt } = derived;
  // Nothing records which table a processor has filled. If another has the same columns, it may be that.
  const { rowCount: hasRun } = await execute(
    `select from processors p, pg_class c
     where name = $1 and to_json(p) ->> 'projection' is null and to_json(p) ->> 'moved_to' is null
       and c.oid = to_regclass($2) and relkind = 'r' and not relrowsecurity
       and not exists (
         select from pg_class twin where relkind = 'r' and relnamespace = c.relnamespace and oid <> c.oid
           and not starts_with(relname, 'myelin_next_') and ${columnNames('twin')} = ${columnNames('c')})`,
    [processor, id(name)],
  );
  if (!mayAdopt || !hasRun) return false;
  const found = await columnsOf(execute, name);
  const fits = columns.every(({ name, type, notNull }) =>
    found.some((one) => one.name === name && one.type === type && (notNull || !one.notNull)),
  );
  const isKey = (await indexesOf(execute, name)).some(
    (one) => one.unique && one.keys.join() === key,
  );
  return fits && isKey && found.length === columns.length;
}

async function createTable(execute: Execute, derived: Derived): Promise<void> {
  const { table, view, columns, key, projection, processor, hash } = derived;
  // Its table has been dropped by hand, so its place in the log is void.
  await execute('delete from processors where $1 = any (tables)', [table]);
  const adopts = await isAdoptable(execute, derived);
  if (adopts) {
    await execute(`alter table ${id(view)} rename to ${table};
                   alter table ${table} add column ${EXACT} text`);
  } else {
    const definitions = columns.map(({ name, type, notNull }) =>
      [
        id(name),
        type,
        type.startsWith('text') ? 'collate "C"' : '',
        notNull ? 'not null' : '',
      ].join(' '),
    );
    // The free space lets most updates stay on their page.
    await execute(`create table ${table} (${definitions.join()}, ${EXACT} text, primary key (${id(key)}))
                   with (fillfactor = 70)`);
    // A role that serves without owning the schema may do here what it may do with segments.
    await execute(await grantsOf(execute, 'segments', table));
  }
  const others = await execute(`select from processors where ${SAME_PROJECTION}`, [
    projection,
    processor,
  ]);
  const isFirst = adopts || others.rowCount === 0;
  const storedName = isFirst ? processor : `${processor}@${hash}`;
  await execute(
    `insert into processors (name, projection, tables, serves, used_at) values ($1, $2, $3, $4, now())
     on conflict (name) do update set projection = $2, tables = $3, serves = $4, used_at = now()`,
    [storedName, projection, [table], adopts],
  );
  if (isFirst && !(await kindOf(execute, view))) await createView(execute, derived, storedName);
}

/** Has the projection's view show this table. Gives the reason if that is not for this node to do. */
export async function pointView(
  execute: Execute,
  derived: Derived,
  storedName: string,
): Promise<string | undefined> {
  const { view, table } = derived;
  await execute(`select pg_advisory_xact_lock(hashtext($1), hashtext(current_schema))`, [view]);
  const { rows } = await execute<{ note: string | null; isCurrent: boolean }>(
    `select obj_description(c.oid, 'pg_class') as note, exists (
       select from pg_rewrite r join pg_depend on objid = r.oid
       where ev_class = c.oid and refobjid = to_regclass($2)) as "isCurrent"
     from pg_class c where oid = to_regclass($1)`,
    [id(view), table],
  );
  const [found] = rows;
  if (found?.isCurrent) return undefined;
  if (found && found.note !== VIEW_NOTE) return `${view} is another table. Drop or rename that`;
  if (!(await isOwned(execute, found ? view : table))) return 'this role does not own it';
  const grants = await grantsOf(execute, view, view);
  const order = (await columnsOf(execute, view)).map(({ name }) => name);
  const rank = ({ name }: Column) => (order.includes(name) ? order.indexOf(name) : order.length);
  const columns = derived.columns.toSorted((a, b) => rank(a) - rank(b));
  // Where columns are only added, Postgres lets the view stay, and with it other views that read it.
  await execute('savepoint replacing');
  await createView(execute, { ...derived, columns }, storedName).catch(async (error: unknown) => {
    if (!found || !isStatementError(error)) throw error;
    await execute(`rollback to replacing; drop view ${id(view)}`);
    await createView(execute, derived, storedName);
  });
  await execute(grants);
  return undefined;
}

async function createView(execute: Execute, derived: Derived, storedName: string): Promise<void> {
  const { view, table, columns, processor } = derived;
  // A release that has the view's name as its `table` writes through the view, on the processor of the
  // declared name. It must not write to another processor's table, so a subquery makes that read-only.
  const from = storedName === processor ? table : `(table ${table}) current`;
  await execute(
    `create or replace view ${quoted(view)} as select ${columns.map(({ name }) => id(name)).join()} from ${from};
     comment on view ${quoted(view)} is '${VIEW_NOTE}';
     ${await grantsOf(execute, table, view)}`,
  );
}
