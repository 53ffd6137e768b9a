// What Postgres's catalog says of a table. A `name` is as a projection gives it: `table` or `schema.table`.
import type { Execute } from '#database/internal';
import pg from 'pg';
import type { Column } from './shape.ts';

/** A column that exists. Its type has no length or precision. */
export interface FoundColumn extends Column {
  /** Postgres fills it in, if an insert does not. */
  readonly hasDefault: boolean;
}

/** A valid index that exists. */
export interface FoundIndex {
  readonly name: string;
  /** Its definition, without its name and its table. */
  readonly definition: string;
  /** Without quotes. None if it is partial, or no B-tree. */
  readonly keys: readonly string[];
  readonly unique: boolean;
}

export function quoted(name: string): string {
  return name.replace(/[^.]+/g, (part) => pg.escapeIdentifier(part));
}

/** `r` for a table, `v` for a view, and so on. Nothing if the name is free. */
export async function kindOf(execute: Execute, name: string): Promise<string | undefined> {
  const { rows } = await execute<{ relkind: string }>(
    'select relkind from pg_class where oid = to_regclass($1)',
    [quoted(name)],
  );
  return rows[0]?.relkind;
}

export async function columnsOf(execute: Execute, name: string): Promise<FoundColumn[]> {
  const { rows } = await execute<FoundColumn>(
    `select attname as name, format_type(coalesce(nullif(typbasetype, 0), atttypid), null) as type,
            attnotnull as "notNull", atthasdef or attidentity <> '' or typdefault is not null as "hasDefault"
     from pg_attribute join pg_type t on t.oid = atttypid
     where attrelid = to_regclass($1) and attnum > 0 and not attisdropped order by attnum`,
    [quoted(name)],
  );
  return rows;
}

export async function indexesOf(execute: Execute, name: string): Promise<FoundIndex[]> {
  const { rows } = await execute<FoundIndex>(
    `select relname as name, indisunique as "unique",
            indisunique || substring(pg_get_indexdef(indexrelid) from ' USING .*') as definition,
            array(select replace(pg_get_indexdef(indexrelid, key, false), '"', '')
                  from generate_series(1, indnkeyatts) key
                  where indpred is null and amname = 'btree' and 0 = all (indoption)) as keys
     from pg_index join pg_class c on c.oid = indexrelid join pg_am am on am.oid = relam
     where indrelid = to_regclass($1) and indisvalid order by relname`,
    [quoted(name)],
  );
  return rows;
}

/** The statements that give every role the privileges on `to` that it has on `from`. */
export async function grantsOf(execute: Execute, from: string, to: string): Promise<string> {
  const { rows } = await execute<{ privilege: string; role: string }>(
    `select privilege_type as privilege,
            case when grantee = 0 then 'public' else grantee::regrole::text end as role
     from pg_class, aclexplode(relacl) where oid = to_regclass($1)`,
    [quoted(from)],
  );
  return rows
    .map(({ privilege, role }) => `grant ${privilege} on ${quoted(to)} to ${role};`)
    .join('');
}

/** Whether this role may alter and drop a table. */
export async function isOwned(execute: Execute, name: string): Promise<boolean> {
  const { rowCount } = await execute(
    `select from pg_class where oid = to_regclass($1) and pg_has_role(relowner, 'usage')`,
    [quoted(name)],
  );
  return rowCount === 1;
}
