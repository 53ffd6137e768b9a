import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { startEmbeddedPostgres, type EmbeddedPostgres } from '#database';
import { freePort } from '../../../support/ports.ts';
import { runSql } from '../../../support/postgres.ts';
import { until } from '../../../support/until.ts';
import { copyAsStandby } from './base-backup.ts';
import { startForwarder, type Forwarder } from './forwarder.ts';

// The write-ahead log is kept so that a new standby can fetch what was written during its copy.
const SETTINGS = { fsync: true, synchronous_commit: 'on', wal_keep_size: '256MB' };

interface Server extends EmbeddedPostgres {
  readonly dataDir: string;
  readonly port: number;
}

/** A round's Postgres, which keeps one address through crashes and failovers. */
export class Postgres {
  readonly #folder: string;
  #primary!: Server;
  #standby: Server | undefined;
  #forwarder!: Forwarder;
  #failovers = 0;

  private constructor(folder: string) {
    this.#folder = folder;
  }

  static async start(folder: string): Promise<Postgres> {
    const postgres = new Postgres(folder);
    postgres.#primary = await startServer(join(folder, 'data'), await freePort());
    postgres.#forwarder = await startForwarder(() => postgres.#primary.port);
    return postgres;
  }

  get url(): string {
    const url = new URL(this.#primary.url);
    url.port = String(this.#forwarder.port);
    return url.href;
  }

  /** Stops it with no checkpoint, and starts it again. */
  async crash(): Promise<void> {
    const { dataDir, port } = this.#primary;
    await this.#primary.stop('immediate');
    this.#primary = await startServer(dataDir, port);
  }

  /** Adds a synchronous standby, and after so long stops the primary for good and promotes that. */
  async failOver(afterMs: number): Promise<void> {
    const old = this.#primary;
    const dataDir = join(this.#folder, `data-${++this.#failovers}`);
    await copyAsStandby(old.url, old.dataDir, dataDir);
    const standby = await startServer(dataDir, await freePort(), { primary_conninfo: old.url });
    this.#standby = standby;
    await makeSynchronous(old.url);
    await pause(afterMs);

    await old.stop('immediate');
    const [result] = await runSql<{ promoted: boolean }>(
      standby.url,
      'select pg_promote() as promoted',
    );
    if (!result?.promoted) throw new Error(`The standby in ${dataDir} was not promoted.`);
    [this.#primary, this.#standby] = [standby, undefined];
    await rm(old.dataDir, { recursive: true, force: true });
  }

  async stop(): Promise<void> {
    this.#forwarder.close();
    await this.#primary.stop();
    await this.#standby?.stop();
  }
}

async function startServer(dataDir: string, port: number, more = {}): Promise<Server> {
  const settings = { ...SETTINGS, ...more };
  return { ...(await startEmbeddedPostgres({ dataDir, port, settings })), dataDir, port };
}

/** Resolves once the standby has every acknowledged commit, and each later one waits for it. */
async function makeSynchronous(primaryUrl: string): Promise<void> {
  const untilRow = (query: string, values?: unknown[]) =>
    until(async () => (await runSql(primaryUrl, query, values)).length > 0, { timeoutMs: 60_000 });
  await untilRow(`select from pg_stat_replication where state = 'streaming'`);
  await runSql(primaryUrl, `alter system set synchronous_standby_names = '*'`);
  await runSql(primaryUrl, 'select pg_reload_conf()');
  await untilRow(`select from pg_stat_replication where sync_state = 'sync'`);
  // Commits begin to wait only when the checkpointer has read the setting, as it does before this.
  await runSql(primaryUrl, 'checkpoint');
  const [now] = await runSql(primaryUrl, 'select pg_current_wal_flush_lsn() as lsn');
  await untilRow('select from pg_stat_replication where flush_lsn >= $1', [now!.lsn]);
}
