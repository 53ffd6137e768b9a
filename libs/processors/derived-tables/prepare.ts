import type { Database } from '#database';
import { FrameworkError } from '#messaging';
import { checkOwnTable, kindOf } from '#read-models/internal';
import { derivedOf, type ProcessorDefinition } from '../definition.ts';
import { isAdoptable, prepareTable, storedNameOf } from './derived-table.ts';

/** Makes the derived tables and indexes that are missing. With `apply` false it throws instead. */
export async function prepareTables(
  database: Database,
  definitions: readonly ProcessorDefinition[],
  apply: boolean,
): Promise<string[]> {
  const made: string[] = [];
  for (const derived of definitions.flatMap((definition) => derivedOf(definition) ?? [])) {
    // First, so that no other node drops the table between here and this node's first heartbeat.
    await database.pool.write('update processors set used_at = now() where $1 = any (tables)', [
      derived.table,
    ]);
    if (await prepareTable(database, derived, apply)) made.push(derived.table);
  }
  return made;
}

/** The definitions, each with the name under which the processor of its derived table is or will be stored. */
export async function withStoredNames(
  { pool }: Database,
  definitions: readonly ProcessorDefinition[],
): Promise<ProcessorDefinition[]> {
  const named: ProcessorDefinition[] = [];
  for (const definition of definitions) {
    const derived = derivedOf(definition);
    const storedName = derived && (await storedNameOf(pool.read, derived));
    if (!derived) named.push(definition);
    else if (storedName || (await isAdoptable(pool.read, derived)))
      named.push({ ...definition, storedName });
    else named.push({ ...definition, storedName: `${definition.name}@${derived.hash}` });
  }
  return named;
}

/** Refuses a table of a migration that cannot hold its projection's rows. */
export async function checkOwnTables(
  { pool, log }: Database,
  definitions: readonly ProcessorDefinition[],
): Promise<void> {
  const all = definitions.flatMap(({ name, components }) =>
    components.map((one) => ({ ...one, processor: name })),
  );
  for (const { name, storage, processor } of all) {
    if (!storage || storage.derived) continue;
    const table = storage.live.name;
    const derived = await pool.read('select from processors where name = $1 and projection = $2', [
      processor,
      name,
    ]);
    if (derived.rowCount && (await kindOf(pool.read, table)) !== 'v') {
      const message = `${processor} has filled a derived table, so ${table} would lack the events up to now. Give the processor a new name.`;
      throw new FrameworkError('startup-failed', message);
    }
    const { faults, doubts } = await checkOwnTable(pool.read, storage.live);
    for (const doubt of doubts)
      log.warn({ projection: name, table }, `${table} may not hold every row. ${doubt}`);
    if (faults.length === 0) continue;
    const message = `The table ${table} does not fit ${name}. ${faults.join(' ')} Add a migration, or leave \`table\` out to have one derived.`;
    throw new FrameworkError('startup-failed', message);
  }
}
