import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import {
  chmod,
  mkdir,
  mkdtemp,
  readdir,
  readFile,
  rename,
  rm,
  stat,
  writeFile,
} from 'node:fs/promises';
import { join } from 'node:path';
import type { Supervisor } from './supervisor.ts';
import { handOver, seenFromInside, type User } from './user.ts';

/** What it takes to run one of Postgres's programs. */
export interface Host {
  readonly dataDir: string;
  readonly user: User | undefined;
  readonly binaries: string;
  readonly supervisor: Supervisor;
}

/** Postgres's own data directory, ready to be served. */
export interface Cluster {
  readonly folder: string;
  /** Tells this cluster from any other, a copy of it included. */
  readonly name: string;
  url(port: number): string;
}

const STAGING = '.initdb-';
const REMOVE = { recursive: true, force: true, maxRetries: 5 };

/** Opens the cluster in the data folder, creating it on first use. */
export async function prepareCluster(host: Host): Promise<Cluster> {
  const folder = join(host.dataDir, 'postgres');
  const passwordFile = join(host.dataDir, 'password');
  for (const entry of await readdir(host.dataDir)) {
    if (entry.startsWith(STAGING)) await rm(join(host.dataDir, entry), REMOVE);
  }
  if (!existsSync(folder)) await createCluster(host, folder, passwordFile);
  if (!existsSync(passwordFile)) {
    throw new Error(
      `The embedded Postgres's password, ${passwordFile}, is missing. ` +
        `Restore it, or delete ${folder} to start again with no data.`,
    );
  }
  await handOver(folder, host.user);
  // Copying or unpacking can widen the mode, and Postgres then refuses the folder.
  await chmod(folder, 0o700);
  return readCluster(host.dataDir);
}

/** The cluster that is in the data folder. It changes nothing there. */
export async function readCluster(dataDir: string): Promise<Cluster> {
  const folder = join(dataDir, 'postgres');
  const password = encodeURIComponent((await readFile(join(dataDir, 'password'), 'utf8')).trim());
  const { dev, ino } = await stat(folder);
  return {
    folder,
    name: `embedded-${dev}-${ino}`,
    url: (port) => `postgres://postgres:${password}@127.0.0.1:${port}/postgres`,
  };
}

/** Builds it aside and renames it into place, so that a crash leaves a whole cluster or none. */
async function createCluster(host: Host, folder: string, passwordFile: string): Promise<void> {
  const staging = await mkdtemp(join(host.dataDir, STAGING));
  const password = randomBytes(24).toString('hex');
  const data = join(staging, 'postgres');
  await mkdir(data);
  await writeFile(join(staging, 'password'), password, { mode: 0o600 });
  await handOver(staging, host.user);

  const initdb = await host.supervisor.run({
    command: join(host.binaries, 'initdb'),
    args: [
      `--pgdata=${seenFromInside(data, host.user)}`,
      '--pwfile=../password',
      '--username=postgres',
      '--auth=scram-sha-256',
      '--encoding=UTF8',
      // The built-in provider knows Unicode's letter case without any locale from the system.
      '--locale=C',
      '--locale-provider=builtin',
      '--builtin-locale=C.UTF-8',
    ],
    cwd: data,
    ...host.user,
  });
  const failure = await initdb.ended;
  if (failure) throw new Error(host.supervisor.explain(failure));

  await rm(passwordFile, { force: true });
  await writeFile(passwordFile, password, { mode: 0o600, flush: true });
  await rename(data, folder);
  await rm(staging, REMOVE);
}
