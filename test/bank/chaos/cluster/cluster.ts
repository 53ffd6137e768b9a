import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { proxyTo, type DatabaseProxy } from '../../../support/tcp-proxy.ts';
import { BankNode } from '../node.ts';
import type { Plant } from '../plants.ts';
import { copyBuilds, type Builds } from './builds.ts';
import { startForwarder } from './forwarder.ts';
import { Postgres } from './postgres.ts';
import { startWebhook, type Webhook } from './webhook.ts';

export const NODES = 3;
/** Short, so that a freeze of a few seconds costs a node its claims. */
export const CLAIM_TIMEOUT_MS = 2000;

const SHARED = { CLAIM_TIMEOUT_MS: String(CLAIM_TIMEOUT_MS), LOG_LEVEL: 'warn' };
const CLOCK_PRELOAD = new URL('clock-preload.js', import.meta.url).href;

/** Three processes of the built bank, each behind a proxy of its own, one of rewards, and Postgres. */
export interface Cluster {
  readonly nodes: readonly BankNode[];
  readonly proxies: readonly DatabaseProxy[];
  readonly rewards: BankNode;
  readonly postgres: Postgres;
  readonly webhook: Webhook;
  readonly builds: Builds;
  /** The file from which the node at this index reads its clock's offset. */
  clockFile(index: number): string;
}

/** What a cluster is made with. */
export interface ClusterOptions {
  /** An empty folder for the builds, the database and the logs. */
  readonly folder: string;
  readonly plant: Plant | undefined;
  readonly firstRelease: string | undefined;
}

/** Starts a cluster, and stops it when `work` ends. Its logs stay in the folder. */
export async function withCluster<Result>(
  { folder, plant, firstRelease }: ClusterOptions,
  work: (cluster: Cluster) => Promise<Result>,
): Promise<Result> {
  const stops: (() => unknown)[] = [];
  const clockFile = (index: number) => join(folder, `node-${index + 1}.clock`);
  async function addNode(name: string, entry: string, env: Record<string, string>) {
    const node = await BankNode.of(entry, { ...SHARED, ...env });
    stops.push(async () => {
      await node.kill();
      await writeFile(join(folder, `${name}.log`), node.output);
    });
    return node;
  }
  try {
    const builds = { ...(await copyBuilds(folder, plant)), firstRelease };
    const postgres = await Postgres.start(folder);
    stops.push(() => postgres.stop());
    const webhook = await startWebhook();
    stops.push(() => webhook.close());

    // A rollback goes to a release that has run before, so that release makes the tables.
    if (firstRelease) {
      const first = await addNode('first-release', firstRelease, { DATABASE_URL: postgres.url });
      await first.start();
      await first.stop();
    }

    const nodes: BankNode[] = [];
    const proxies: DatabaseProxy[] = [];
    for (let index = 0; index < NODES; index++) {
      const proxy = await proxyTo(postgres.url);
      stops.push(() => proxy.close());
      proxies.push(proxy);
      nodes.push(
        await addNode(`node-${index + 1}`, builds.today, {
          DATABASE_URL: proxy.url,
          WEBHOOK_URL: webhook.url,
          NODE_OPTIONS: `--import=${CLOCK_PRELOAD}`,
          CLOCK_OFFSET_FILE: clockFile(index),
        }),
      );
    }

    let turn = 0;
    const feed = await startForwarder(() => Number(new URL(nodes[turn++ % NODES]!.url).port));
    stops.push(() => feed.close());
    const rewards = await addNode('rewards', builds.rewards, {
      DATABASE_URL: postgres.url,
      BANK_FEED_URL: `http://127.0.0.1:${feed.port}/feed`,
    });

    await Promise.all([...nodes, rewards].map((node) => node.start()));
    await plant?.inDatabase?.(postgres.url);
    return await work({ nodes, proxies, rewards, postgres, webhook, builds, clockFile });
  } finally {
    for (const stop of stops.toReversed()) await stop();
  }
}
