import { checkGrants, checkServer, Database, migrate, sqlStateOf } from '#database/internal';
import { compareMigrations, findEmbeddedPostgres, startEmbeddedPostgres } from '#database/internal';
import type { MigrationReport, MigrationSet, Need } from '#database/internal';
import { bounded, FrameworkError, messageOf } from '#messaging/internal';
import { prepareTables } from '#processors/internal';
import type { Settings } from '#settings';
import type { Telemetry } from '#telemetry';
import pg from 'pg';
import { coreMigrations } from '../../migrations/core/index.ts';
import { functions, sequences, tablePrivileges } from '../../migrations/core/privileges.ts';
import { runsProcessor, worksInBackground } from './background.ts';
import type { Catalogue } from './catalogue.ts';
import type { ServiceDefinition } from './definition.ts';

/** A service's database. */
export interface Postgres {
  readonly database: Database;
  /** Closes the connections, and stops the server if this process has started it. */
  close(): Promise<void>;
}

const REACH_TIMEOUT_MS = 2000;
const CLOSE_TIMEOUT_MS = 1000;
const PERMISSION_DENIED = '42501';

/** The core's migrations, and then the service's own. */
function migrationsOf({ migrations = [] }: Pick<ServiceDefinition, 'migrations'>): MigrationSet[] {
  return [coreMigrations, ...migrations];
}

/** Connects to `DATABASE_URL`, or starts the embedded server. With `joins`, one that is running will do. */
export async function connectPostgres(
  name: string,
  settings: Settings,
  telemetry: Telemetry,
  { readOnly = false, joins = readOnly }: { readOnly?: boolean; joins?: boolean } = {},
): Promise<Postgres> {
  const { DATABASE_URL, DATA_DIR: dataDir } = settings;
  // A folder with no data is an error only to a reader.
  const find = () => findEmbeddedPostgres(dataDir).catch(readOnly ? failToStart : () => undefined);
  const running = DATABASE_URL ?? (joins ? await find() : undefined);
  const embedded = running
    ? undefined
    : await startEmbeddedPostgres({ dataDir }).catch(failToStart);
  const options = {
    url: running ?? embedded?.url ?? '',
    directUrl: DATABASE_URL && settings.DATABASE_DIRECT_URL,
    listen: settings.DATABASE_LISTEN,
    readOnly,
    schema: settings.DATABASE_SCHEMA ?? name.toLowerCase().replace(/\W/g, '_'),
    poolSize: settings.DATABASE_POOL_SIZE,
    connectTimeoutMs: settings.CONNECT_TIMEOUT_MS,
    poolTimeoutMs: settings.POOL_TIMEOUT_MS,
    statementTimeoutMs: settings.STATEMENT_TIMEOUT_MS,
    // A silent transaction ends no later than a claim lapses, or a frozen node's locks would block
    // the node that takes its segments.
    silenceTimeoutMs: Math.max(2000, Math.min(4000, settings.CLAIM_TIMEOUT_MS)),
  };
  const database = new Database(options, telemetry);
  const close = async () => {
    // Closing waits for the server's answer, which a silent server never gives.
    await bounded(() => database.close(), 'Disconnecting', { timeoutMs: CLOSE_TIMEOUT_MS }).catch(
      (err: unknown) =>
        telemetry.log.warn({ err }, 'Connections were left to close by themselves.'),
    );
    await embedded?.stop();
  };
  await checkServer(database).catch((error: unknown) => close().then(() => failToStart(error)));
  return { database, close };
}

/** The migrations that a store lacks. Throws if there is no store at all. */
export async function missingMigrations(
  definition: Pick<ServiceDefinition, 'migrations'>,
  database: Database,
): Promise<ReadonlyMap<string, unknown>> {
  const { missing } = await compareMigrations(database, migrationsOf(definition));
  if (!missing.has('core/001-events')) return missing;
  const message = `The schema ${database.options.schema} holds no store. Correct DATABASE_URL or DATABASE_SCHEMA.`;
  throw new FrameworkError('startup-failed', message);
}

/** Applies the missing migrations and makes the derived tables. With `apply` false, it refuses a database that lacks any. */
export async function migrateService(
  definition: Pick<ServiceDefinition, 'migrations'>,
  { processors }: Pick<Catalogue, 'processors'>,
  database: Database,
  apply: boolean,
): Promise<MigrationReport> {
  const report = await migrate(database, migrationsOf(definition), { apply }).catch(failToStart);
  if (report.newer.length > 0) {
    database.log.warn({ migrations: report.newer }, 'A newer release has migrated the database.');
  }
  const tables = await prepareTables(database, processors, apply).catch(failToStart);
  return { ...report, applied: [...report.applied, ...tables] };
}

/** Refuses a role that could start, and would then fail at its work. */
export function checkPrivileges(
  database: Database,
  { processors }: Catalogue,
  settings: Settings,
): Promise<void> {
  const needs = Object.entries(tablePrivileges).map(([name, privileges]): Need => ({
    on: 'table',
    name,
    privileges,
  }));
  if (worksInBackground(settings)) {
    const running = processors.filter(({ name }) => runsProcessor(settings, name));
    for (const name of sequences) needs.push({ on: 'sequence', name, privileges: ['USAGE'] });
    for (const { storage } of running.flatMap(({ components }) => components)) {
      if (!storage) continue;
      const name = storage.live.name.replace(/[^.]+/g, (part) => pg.escapeIdentifier(part));
      const privileges = ['SELECT', 'INSERT', 'UPDATE', ...(storage.deletesRows ? ['DELETE'] : [])];
      needs.push({ on: 'table', name, privileges });
    }
  }
  return checkGrants(database, needs, functions).catch(failToStart);
}

/** Throws `unavailable` unless the database answers promptly. Load on the pool does not count. */
export async function reach(database: Database): Promise<void> {
  const ask = () => database.control.read('select');
  await bounded(ask, 'The database', { timeoutMs: REACH_TIMEOUT_MS });
}

function failToStart(cause: unknown): never {
  const denied = sqlStateOf(cause) === PERMISSION_DENIED;
  const advice = denied ? '. Grant that to the user in DATABASE_URL, or name another user.' : '';
  throw new FrameworkError('startup-failed', messageOf(cause) + advice, { cause });
}
