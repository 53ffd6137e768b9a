import { randomBytes } from 'node:crypto';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startEmbeddedPostgres } from '../../libs/database/embedded/index.ts';
import { nameInRun, runSql } from './postgres.ts';

type Teardown = () => Promise<void>;

/** Gives the run a Postgres of its own, unless TEST_DATABASE_URL names one. */
export default async function setUp(): Promise<Teardown> {
  process.env.TEST_RUN = randomBytes(3).toString('hex');
  const server = process.env.TEST_DATABASE_URL;
  return server ? () => dropDatabasesOfRun(server) : startServer();
}

async function dropDatabasesOfRun(server: string): Promise<void> {
  const left = 'select datname from pg_database where starts_with(datname, $1)';
  for (const { datname } of await runSql(server, left, [nameInRun('')]))
    await runSql(server, `drop database ${datname} with (force)`);
}

async function startServer(): Promise<Teardown> {
  const dataDir = await mkdtemp(join(tmpdir(), 'myelin-test-postgres-'));
  const postgres = await startEmbeddedPostgres({
    dataDir,
    // The data is thrown away, and each DROP DATABASE would wait for the disk. A test of durability
    // starts a server of its own.
    settings: { max_connections: 400, fsync: false, shared_buffers: '32MB' },
  });
  // Tests open thousands of connections, and each would hash the password 4,096 times.
  const { password } = new URL(postgres.url);
  await runSql(
    postgres.url,
    `set scram_iterations = 1; alter role postgres password '${password}'`,
  );
  process.env.TEST_DATABASE_URL = postgres.url;
  return async () => {
    delete process.env.TEST_DATABASE_URL;
    await postgres.stop('immediate');
    await rm(dataDir, { recursive: true, force: true });
  };
}
