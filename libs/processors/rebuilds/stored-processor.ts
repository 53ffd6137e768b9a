// Every table that is filled from the log has a stored processor of its own. README.md has their names.
import type { Execute } from '#database/internal';
import { quoted } from '#read-models/internal';
import { VIEW_NOTE } from '../derived-tables/derived-table.ts';
import { deleteTerms } from '../releases/terms.ts';

/** Ends the name of the processor that fills the second tables of a rebuild. */
export const NEXT = '@next';

/** How long a table is kept that no node uses any more, so that a rollback need not build it again. */
export const KEPT_FOR = `interval '1 hour'`;

export async function isRebuilding(execute: Execute, processor: string): Promise<boolean> {
  return (
    (await execute('select from processors where name = $1', [processor + NEXT])).rowCount === 1
  );
}

/** Why a processor has parked an event that the others have handled, if it has. */
export async function newDeadLetter(
  execute: Execute,
  processor: string,
  others: readonly string[],
): Promise<string | undefined> {
  const { rows } = await execute<{ type: string; position: number; cause: string | null }>(
    `select type, position, cause from dead_sequences s,
       lateral (select * from dead_letters where sequence_id = s.id order by position, id limit 1) l
     where processor = $1 and l.position <= (select max(position) from segments where processor = any ($2))
       and not exists (
       select from dead_sequences other join dead_letters on sequence_id = other.id
       where processor = any ($2) and component = s.component and sequence = s.sequence
         and position <= l.position)
     limit 1`,
    [processor, others],
  );
  const [letter] = rows;
  return (
    letter && `${letter.type} at position ${letter.position} cannot be handled. ${letter.cause}`
  );
}

/** Deletes a processor with its segments, its dead letters, its rebuild and its derived tables. */
export async function deleteProcessor(execute: Execute, name: string): Promise<void> {
  await deleteTerms(execute, name);
  const { rows } = await execute<{ tables: string[] | null }>(
    'delete from processors where name in ($1, $1 || $2) returning tables',
    [name, NEXT],
  );
  for (const table of rows.flatMap(({ tables }) => tables ?? [])) {
    const views = await execute<{ name: string }>(
      `select distinct ev_class::regclass::text as name from pg_depend join pg_rewrite r on r.oid = objid
       where refobjid = to_regclass($1) and obj_description(ev_class, 'pg_class') = $2`,
      [quoted(table), VIEW_NOTE],
    );
    for (const view of views.rows) await execute(`drop view ${view.name}`);
    await execute(`drop table if exists ${quoted(table)}`);
  }
}
