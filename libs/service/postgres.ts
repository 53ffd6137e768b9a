import { Database, migrate, startEmbeddedPostgres, type MigrationReport } from '#database/internal';
import { bounded, FrameworkError, messageOf } from '#messaging/internal';
import type { Settings } from '#settings';
import type { Telemetry } from '#telemetry';
import { coreMigrations } from '../../migrations/core/index.ts';
import type { ServiceDefinition } from './definition.ts';

/** A service's database, migrated. */
export interface Postgres {
  readonly database: Database;
  readonly migrations: MigrationReport;
  /** Closes the connections, and stops the server if it is the embedded one. */
  close(): Promise<void>;
}

const REACH_TIMEOUT_MS = 2000;
const CLOSE_TIMEOUT_MS = 1000;

/** Connects to `DATABASE_URL`, or starts the embedded server, and sees to the migrations. */
export async function openPostgres(
  { name, migrations = [] }: Pick<ServiceDefinition, 'name' | 'migrations'>,
  settings: Settings,
  telemetry: Telemetry,
  apply: boolean,
): Promise<Postgres> {
  const embedded = settings.DATABASE_URL
    ? undefined
    : await startEmbeddedPostgres({ dataDir: settings.DATA_DIR }).catch(failToStart);
  const options = {
    url: settings.DATABASE_URL ?? embedded?.url ?? '',
    schema: settings.DATABASE_SCHEMA ?? name.toLowerCase().replace(/\W/g, '_'),
    poolSize: settings.DATABASE_POOL_SIZE,
    connectTimeoutMs: settings.CONNECT_TIMEOUT_MS,
    poolTimeoutMs: settings.POOL_TIMEOUT_MS,
    statementTimeoutMs: settings.STATEMENT_TIMEOUT_MS,
    // No longer than a claim lasts, or a frozen node's locks would stand in its successor's way.
    silenceTimeoutMs: Math.max(2000, Math.min(4000, settings.CLAIM_TIMEOUT_MS)),
  };
  const database = new Database(options, telemetry);
  const close = async () => {
    // A server that says nothing never confirms the goodbye.
    await bounded(() => database.close(), 'Disconnecting', { timeoutMs: CLOSE_TIMEOUT_MS }).catch(
      (err: unknown) =>
        telemetry.log.warn({ err }, 'Connections were left to close by themselves.'),
    );
    await embedded?.stop();
  };
  try {
    await checkServer(database);
    const report = await migrate(database, [coreMigrations, ...migrations], { apply });
    if (report.newer.length > 0) {
      telemetry.log.warn(
        { migrations: report.newer },
        'A newer release has migrated the database.',
      );
    }
    return { database, migrations: report, close };
  } catch (error) {
    await close();
    return failToStart(error);
  }
}

/** Throws `unavailable` unless the database answers promptly. Load on the pool does not count. */
export async function reach(database: Database): Promise<void> {
  const ask = () => database.control.read('select');
  await bounded(ask, 'The database', { timeoutMs: REACH_TIMEOUT_MS });
}

async function checkServer(database: Database): Promise<void> {
  const { rows } = await database.pool
    .read<{ version: number; encoding: string }>(
      `select current_setting('server_version_num')::integer / 10000 as version,
              current_setting('server_encoding') as encoding`,
    )
    .catch((error: unknown) => Promise.reject(new Error(adviceOn(error, database.options.url))));
  const { version = 0, encoding } = rows[0] ?? {};
  if (version < 15) throw new Error(`Postgres is at version ${version}. Use 15 or later.`);
  if (encoding !== 'UTF8') {
    throw new Error(`The database's encoding is ${encoding}. Create one with ENCODING 'UTF8'.`);
  }
}

function adviceOn(error: unknown, url: string): string {
  const cause = error instanceof Error ? (error.cause ?? error) : error;
  const code = String((cause as { code?: string }).code);
  const host = URL.canParse(url) ? new URL(url).host : '';
  const server = host ? `Postgres at ${host}` : 'Postgres';
  if (code.startsWith('28') || /password/i.test(messageOf(cause))) {
    return `${server} refused the user or the password. Correct them in DATABASE_URL.`;
  }
  if (code === '3D000') {
    return `${server} has no such database. Create it, or correct DATABASE_URL.`;
  }
  return `${server} cannot be reached (${messageOf(cause) || code}). Start it, or correct DATABASE_URL.`;
}

function failToStart(cause: unknown): never {
  const denied = (cause as { code?: string }).code === '42501';
  const advice = denied ? '. Grant that to the user in DATABASE_URL, or name another user.' : '';
  throw new FrameworkError('startup-failed', messageOf(cause) + advice, { cause });
}
