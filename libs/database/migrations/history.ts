import pg from 'pg';
import type { Execute } from '../transaction.ts';

/** Starts the name of a row that stands for an index of a migration which has not ended. */
const BEGUN = 'unfinished index ';

/** Each applied migration, and whether it is breaking. */
export async function readHistory(execute: Execute, schema: string): Promise<Map<string, boolean>> {
  if (!(await lookUp(execute, schema))?.migrated) return new Map();
  const { rows } = await execute<{ name: string; breaking: boolean }>(
    `select name, breaking from ${tableIn(schema)} where not starts_with(name, '${BEGUN}')`,
  );
  return new Map(rows.map(({ name, breaking }) => [name, breaking]));
}

/** Makes the schema and its table of migrations, unless they are there. */
export async function createHistory(execute: Execute, schema: string): Promise<void> {
  // Asked first, because even CREATE … IF NOT EXISTS needs the right to create.
  const found = await lookUp(execute, schema);
  if (found?.migrated) return;
  if (!found) await execute(`create schema ${pg.escapeIdentifier(schema)}`);
  await execute(`create table ${tableIn(schema)} (
    name text primary key,
    breaking boolean not null,
    applied_at timestamptz not null default now()
  )`);
}

export async function addToHistory(
  execute: Execute,
  name: string,
  breaking: boolean,
): Promise<void> {
  await execute('insert into migrations (name, breaking) values ($1, $2)', [name, breaking]);
}

export async function noteIndexBegun(execute: Execute, index: string): Promise<void> {
  await execute('insert into migrations values ($1, false) on conflict do nothing', [
    BEGUN + index,
  ]);
}

export async function isIndexBegun(execute: Execute, index: string): Promise<boolean> {
  return (await execute('select from migrations where name = $1', [BEGUN + index])).rowCount === 1;
}

/** Call it in the transaction that adds their migration to the history. */
export async function forgetBegunIndexes(execute: Execute): Promise<void> {
  await execute('delete from migrations where starts_with(name, $1)', [BEGUN]);
}

async function lookUp(execute: Execute, schema: string) {
  const { rows } = await execute<{ migrated: boolean }>(
    `select exists (select from pg_class where relnamespace = n.oid and relname = 'migrations') as migrated
     from pg_namespace n where nspname = $1`,
    [schema],
  );
  return rows[0];
}

function tableIn(schema: string): string {
  return `${pg.escapeIdentifier(schema)}.migrations`;
}
