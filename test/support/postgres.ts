import { randomBytes } from 'node:crypto';
import pg from 'pg';

/** A database on the run's server. */
export interface TestDatabase {
  readonly url: string;
  readonly name: string;
  /** Drops it, ending any connection that is still open. */
  drop(): Promise<void>;
}

/** The URL of the run's server. */
export function testServer(): string {
  const server = process.env.TEST_DATABASE_URL;
  if (!server) throw new Error('No test server: run this under Vitest, or set TEST_DATABASE_URL.');
  return server;
}

/** A name for a database, by which the end of the run finds it and drops it. */
export function nameInRun(name: string): string {
  return `test_${process.env.TEST_RUN ?? 'alone'}_${name}`;
}

/** Creates a database that no other test uses. It is empty, unless it is the copy of a template. */
export async function createDatabase(template = 'template0'): Promise<TestDatabase> {
  const server = testServer();
  const name = nameInRun(randomBytes(8).toString('hex'));
  await poolTo(server).query(
    `CREATE DATABASE ${name} TEMPLATE ${template} ENCODING 'UTF8' STRATEGY file_copy`,
  );
  const url = new URL(server);
  url.pathname = name;
  return {
    url: url.href,
    name,
    async drop() {
      await poolTo(server).query(`DROP DATABASE IF EXISTS ${name} WITH (FORCE)`);
    },
  };
}

const pools = new Map<string, pg.Pool>();

// Nearly every test creates and drops a database, and each new connection is a new process.
function poolTo(server: string): pg.Pool {
  if (!pools.has(server)) {
    const pool = new pg.Pool({ connectionString: server, allowExitOnIdle: true });
    pools.set(
      server,
      pool.on('error', () => undefined),
    );
  }
  return pools.get(server)!;
}

/** Runs one statement on a connection of its own, and returns the rows. */
export async function runSql<Row extends object = Record<string, unknown>>(
  url: string,
  text: string,
  values?: unknown[],
): Promise<Row[]> {
  const client = new pg.Client({ connectionString: url });
  // A lost connection also rejects the query, which is where the caller hears of it.
  client.on('error', () => undefined);
  try {
    await client.connect();
    return (await client.query<Row>(text, values)).rows;
  } finally {
    await client.end();
  }
}
