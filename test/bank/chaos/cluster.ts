import { cp, symlink, writeFile } from 'node:fs/promises';
import { join, relative, resolve } from 'node:path';
import { startEmbeddedPostgres } from '#database';
import { builtEntry } from '../../support/built.ts';
import { ROOT } from '../../support/child.ts';
import { freePort } from '../../support/ports.ts';
import { proxyTo, type DatabaseProxy } from '../../support/tcp-proxy.ts';
import { BankNode } from './node.ts';
import type { Plant } from './plants.ts';
import { startWebhook, type Webhook } from './webhook.ts';

export const NODES = 3;
/** Short, so that a freeze of a few seconds costs a node its claims. */
export const CLAIM_TIMEOUT_MS = 2000;

/** Three processes of the built bank, each behind a proxy of its own, and their Postgres. */
export interface Cluster {
  readonly nodes: readonly BankNode[];
  readonly proxies: readonly DatabaseProxy[];
  readonly webhook: Webhook;
  /** Past the proxies. */
  readonly databaseUrl: string;
  /** Stops Postgres with no checkpoint, and starts it again. */
  crashPostgres(): Promise<void>;
}

/** Starts a cluster in an empty folder, and stops it when `work` ends. Its logs stay there. */
export async function withCluster<Result>(
  folder: string,
  plant: Plant | undefined,
  work: (cluster: Cluster) => Promise<Result>,
): Promise<Result> {
  const stops: (() => unknown)[] = [];
  try {
    const entry = await copyBuild(folder);
    await plant?.inBuild?.(join(folder, 'dist'));

    const settings = { fsync: true, synchronous_commit: 'on' };
    const options = { dataDir: join(folder, 'data'), port: await freePort(), settings };
    let postgres = await startEmbeddedPostgres(options);
    stops.push(() => postgres.stop());
    const webhook = await startWebhook();
    stops.push(() => webhook.close());

    const nodes: BankNode[] = [];
    const proxies: DatabaseProxy[] = [];
    for (let index = 1; index <= NODES; index++) {
      const proxy = await proxyTo(postgres.url);
      stops.push(() => proxy.close());
      const node = await BankNode.of(entry, {
        DATABASE_URL: proxy.url,
        WEBHOOK_URL: webhook.url,
        CLAIM_TIMEOUT_MS: String(CLAIM_TIMEOUT_MS),
        LOG_LEVEL: 'warn',
      });
      stops.push(async () => {
        await node.kill();
        await writeFile(join(folder, `node-${index}.log`), node.output);
      });
      nodes.push(node);
      proxies.push(proxy);
    }
    await Promise.all(nodes.map((node) => node.start()));
    await plant?.inDatabase?.(postgres.url);

    const crashPostgres = async () => {
      await postgres.stop('immediate');
      postgres = await startEmbeddedPostgres(options);
    };
    return await work({ nodes, proxies, webhook, databaseUrl: postgres.url, crashPostgres });
  } finally {
    for (const stop of stops.toReversed()) await stop();
  }
}

// A copy, so that a planted fault never touches dist/, and a rebuild never touches a round.
async function copyBuild(folder: string): Promise<string> {
  const entry = relative(ROOT, resolve(ROOT, await builtEntry()));
  for (const name of ['dist', 'package.json']) {
    await cp(join(ROOT, name), join(folder, name), { recursive: true });
  }
  await symlink(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  return join(folder, entry);
}
