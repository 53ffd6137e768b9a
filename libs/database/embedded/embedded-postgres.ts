import { mkdir } from 'node:fs/promises';
import { resolve } from 'node:path';
import { prepareBinaries } from './binaries.ts';
import { prepareCluster, readCluster } from './cluster.ts';
import { clearLeftovers, identify } from './leftovers.ts';
import { readPidFile } from './pid-file.ts';
import { startServer } from './server.ts';
import { supervise, type StopMode } from './supervisor.ts';
import { chooseUser } from './user.ts';

/** Where an embedded Postgres keeps its files, and how it runs. */
export interface EmbeddedPostgresOptions {
  /** Made if it is missing. One process can use it at a time. */
  readonly dataDir: string;
  /** A free one by default. */
  readonly port?: number;
  /** Postgres settings, such as `{ max_connections: 400 }`. */
  readonly settings?: Readonly<Record<string, string | number | boolean>>;
}

/** A running Postgres that ends with this process, however this process ends. */
export interface EmbeddedPostgres {
  /** The superuser's connection string, password included. */
  readonly url: string;
  /** Resolves once the server is gone. `immediate` skips the checkpoint, as a crash would. */
  stop(mode?: StopMode): Promise<void>;
}

/** Starts a real Postgres on loopback, creating its data on first use. */
export async function startEmbeddedPostgres(
  options: EmbeddedPostgresOptions,
): Promise<EmbeddedPostgres> {
  const dataDir = resolve(options.dataDir);
  try {
    await mkdir(dataDir, { recursive: true, mode: 0o700 });
    return await start(dataDir, options);
  } catch (error) {
    if (!(error instanceof Error && 'syscall' in error)) throw error;
    throw new Error(
      `The embedded Postgres cannot use ${dataDir} (${error.message}). ` +
        'Set DATA_DIR to a folder that this user can write to, or set DATABASE_URL.',
      { cause: error },
    );
  }
}

/** The URL of the Postgres that another process runs in a folder, if one does. Throws if it has no data. */
export async function findEmbeddedPostgres(dataDir: string): Promise<string | undefined> {
  const cluster = await readCluster(resolve(dataDir)).catch((cause: unknown) => {
    throw new Error(
      `There is no embedded Postgres to read in ${dataDir}. Set DATABASE_URL or DATA_DIR.`,
      { cause },
    );
  });
  const { port = 0 } = (await readPidFile(cluster.folder)) ?? {};
  return port > 0 && (await identify(cluster, port)) === 'ours' ? cluster.url(port) : undefined;
}

async function start(dataDir: string, options: EmbeddedPostgresOptions): Promise<EmbeddedPostgres> {
  const supervisor = await supervise(dataDir);
  try {
    const user = await chooseUser(dataDir);
    const binaries = await prepareBinaries(user, supervisor);
    const host = { dataDir, user, binaries, supervisor };
    const cluster = await prepareCluster(host);
    await clearLeftovers(cluster);
    const url = await startServer(host, cluster, options);
    supervisor.unref();
    return { url, stop: (mode = 'fast') => supervisor.stop(mode) };
  } catch (error) {
    await supervisor.stop('immediate');
    throw error;
  }
}
