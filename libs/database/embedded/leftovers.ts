import { rm } from 'node:fs/promises';
import { setTimeout as pause } from 'node:timers/promises';
import pg from 'pg';
import type { Cluster } from './cluster.ts';
import { readPidFile } from './pid-file.ts';

const PATIENCE_MS = 30_000;
const STARTING_OR_STOPPING = '57P03';

/**
 * Clears what is left when the watchdog was killed too: a server that still runs, or the pid file of
 * one that does not. The pid may be another program's by now, so it is signalled only once the server
 * has shown that it serves this very folder.
 */
export async function clearLeftovers(cluster: Cluster): Promise<void> {
  const deadline = Date.now() + PATIENCE_MS;
  for (;;) {
    const file = await readPidFile(cluster.folder);
    if (!file) return;
    const server = file.port > 0 ? await identify(cluster, file.port) : 'none';
    if (server === 'none') return rm(file.path, { force: true });
    if (Date.now() > deadline) {
      throw new Error(
        `An earlier Postgres (process ${file.pid}) still uses ${cluster.folder}. ` +
          'Stop it, then start again.',
      );
    }
    if (server === 'ours') process.kill(file.pid, 'SIGINT');
    await pause(50);
  }
}

/** Whether the server on a port serves this very cluster. */
export async function identify(cluster: Cluster, port: number): Promise<'ours' | 'busy' | 'none'> {
  const client = new pg.Client({
    connectionString: cluster.url(port),
    connectionTimeoutMillis: 3000,
    ssl: false,
  });
  client.on('error', () => undefined);
  try {
    await client.connect();
    const { rows } = await client.query<{ cluster_name: string }>('SHOW cluster_name');
    return rows[0]?.cluster_name === cluster.name ? 'ours' : 'none';
  } catch (error) {
    // Guessing "none" wrongly is safe: Postgres also refuses data whose shared memory is in use.
    const busy = error instanceof pg.DatabaseError && error.code === STARTING_OR_STOPPING;
    return busy ? 'busy' : 'none';
  } finally {
    await client.end();
  }
}
