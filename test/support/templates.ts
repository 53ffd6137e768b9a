import { Database, migrate } from '#database/internal';
import { silentTelemetry } from '#telemetry/internal';
import { coreMigrations } from '../../migrations/core/index.ts';
import { createDatabase, nameInRun, runSql, testServer } from './postgres.ts';

const templates = new Map<string, Promise<string>>();

/** The name of a database that has the core migrations in this schema. To copy it is far quicker than to apply them. */
export function migratedTemplate(schema: string): Promise<string> {
  if (!templates.has(schema)) templates.set(schema, findOrMake(schema));
  return templates.get(schema)!;
}

async function findOrMake(schema: string): Promise<string> {
  const name = nameInRun(`template_${schema}`);
  const exists = async () =>
    (await runSql(testServer(), 'select from pg_database where datname = $1', [name])).length > 0;
  if (await exists()) return name;

  const draft = await createDatabase();
  const database = new Database({ url: draft.url, schema }, silentTelemetry());
  try {
    await migrate(database, [coreMigrations]).finally(() => database.close());
    await runSql(testServer(), `alter database ${draft.name} rename to ${name}`);
  } catch (error) {
    await draft.drop();
    // Another worker may have made it meanwhile.
    if (!(await exists())) throw error;
  }
  return name;
}
