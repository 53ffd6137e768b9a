import type { Database } from './database.ts';

/** The privileges that a node needs on one table or sequence. */
export interface Need {
  readonly on: 'table' | 'sequence';
  readonly name: string;
  readonly privileges: readonly string[];
}

// What does not exist is left out: that is a missing migration, which has an error of its own.
const MISSING = `
  select format('GRANT %s ON %s TO %I;', privileges, object, current_user) as "grant" from (
    select string_agg(privilege, ', ') as privileges,
           format('%s %s.%I', upper(need."on"), relnamespace::regnamespace, relname) as object
    from json_to_recordset($1) as need("on" text, name text, privileges text[])
    join pg_class c on c.oid = to_regclass(need.name)
    cross join unnest(need.privileges) privilege
    where not case need."on" when 'table' then has_table_privilege(c.oid, privilege)
                             else has_sequence_privilege(c.oid, privilege || ', UPDATE') end
    group by 2
    union
    select 'EXECUTE', format('ALL FUNCTIONS IN SCHEMA %s', pronamespace::regnamespace)
    from pg_proc where pronamespace = to_regnamespace(quote_ident(current_schema))
      and proname = any ($2) and not has_function_privilege(oid, 'EXECUTE')
  ) missing order by object`;

/** Throws, with the statements that would grant them, if the role lacks any of these privileges. */
export async function checkGrants(
  { pool }: Database,
  needs: readonly Need[],
  functions: readonly string[],
): Promise<void> {
  const { rows } = await pool.read<{ grant: string }>(MISSING, [JSON.stringify(needs), functions]);
  if (rows.length === 0) return;
  const grants = rows.map(({ grant }) => grant).join(' ');
  throw new Error(`The user in DATABASE_URL lacks privileges. As their owner, run: ${grants}`);
}
