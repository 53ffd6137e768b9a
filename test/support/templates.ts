import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Database, migrate } from '#database/internal';
import { silentTelemetry } from '#telemetry/internal';
import { coreMigrations } from '../../migrations/core/index.ts';
import { ROOT } from './child.ts';
import { createDatabase, runSql, testServer } from './postgres.ts';

const FOLDER = join(ROOT, 'migrations/core');
const templates = new Map<string, Promise<string>>();

/**
 * The name of a database that has the core migrations in this schema. To copy it takes a tenth as
 * long as to apply them. It stays on the server, under a name that changes when they do.
 */
export function migratedTemplate(schema: string): Promise<string> {
  if (!templates.has(schema)) templates.set(schema, findOrMake(schema));
  return templates.get(schema)!;
}

async function findOrMake(schema: string): Promise<string> {
  const hash = createHash('sha256').update(schema);
  for (const file of readdirSync(FOLDER).sort()) hash.update(readFileSync(join(FOLDER, file)));
  const name = `test_template_${hash.digest('hex').slice(0, 16)}`;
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
