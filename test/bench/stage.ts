import { execSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startEmbeddedPostgres } from '#database';
import { buildFirstRelease } from '../stack/bank/first-release.ts';
import { builtEntry } from '../support/built.ts';
import { runSql } from '../support/postgres.ts';

export const PEERS: string = join(import.meta.dirname, 'peers');

/** How long each load runs. */
export interface Timing {
  readonly warmUpSeconds: number;
  readonly seconds: number;
  readonly soakSeconds: number;
}

/** What every measurement of one run shares. */
export interface Stage extends Timing {
  /** The built bank. */
  readonly entry: string;
  /** The built bank of the first release. It is built when first asked for, as Axon's is. */
  firstEntry(): Promise<string>;
  axonClassPath(): Promise<string>;
  readonly postgres: string;
  /** Runs `work` on a new database: empty, or a copy of a template. */
  withDatabase<T>(work: (url: string) => Promise<T>, template?: string): Promise<T>;
  /** Fills a database the first time that its name is asked for, and gives that name. */
  template(name: string, fill: (url: string) => Promise<unknown>): Promise<string>;
  close(): Promise<void>;
}

/** Installs the peers, builds the bank, and starts a Postgres with its default durability. */
export async function setStage(timing: Timing): Promise<Stage> {
  if (!existsSync(join(PEERS, 'node_modules/.package-lock.json'))) {
    execSync('npm ci --ignore-scripts --no-audit --no-fund', {
      cwd: PEERS,
      stdio: ['ignore', 2, 2],
    });
  }
  const entry = await builtEntry();
  const dataDir = await mkdtemp(join(tmpdir(), 'myelin-bench-'));
  const server = await startEmbeddedPostgres({ dataDir });
  const [settings] = await runSql<Record<string, string>>(
    server.url,
    `select current_setting('server_version') as version, current_setting('fsync') as fsync,
            current_setting('synchronous_commit') as synchronous`,
  );
  if (settings?.fsync !== 'on' || settings.synchronous !== 'on') throw new Error('Not durable.');

  const create = async (name: string, template = 'template0') => {
    await runSql(server.url, `create database ${name} template ${template} strategy file_copy`);
    return Object.assign(new URL(server.url), { pathname: name }).href;
  };
  const templates = new Set<string>();
  let firstRelease: Promise<string> | undefined;
  let axon: string | undefined;
  return {
    ...timing,
    entry,
    firstEntry: async () =>
      join(await (firstRelease ??= buildFirstRelease()), 'dist/apps/bank/main.js'),
    axonClassPath: async () => (axon ??= buildAxon()),
    postgres: `Postgres ${settings.version}, fsync and synchronous_commit on`,
    async withDatabase(work, template) {
      try {
        return await work(await create('measured', template));
      } finally {
        await runSql(server.url, 'drop database measured with (force)');
      }
    },
    async template(name, fill) {
      if (templates.has(name)) return name;
      const url = await create(name);
      await fill(url);
      await runSql(url, 'vacuum analyze');
      templates.add(name);
      return name;
    },
    async close() {
      await server.stop('immediate');
      await rm(dataDir, { recursive: true, force: true });
      if (firstRelease) await rm(await firstRelease, { recursive: true, force: true });
    },
  };
}

function buildAxon(): string {
  const cwd = join(PEERS, 'axon');
  const options = { cwd, stdio: ['ignore', 2, 2] } as const;
  execSync('mvn --batch-mode --quiet dependency:copy-dependencies', options);
  execSync('javac -cp "target/dependency/*" -d target/classes Bank.java', options);
  return `${cwd}/target/classes:${cwd}/target/dependency/*`;
}
