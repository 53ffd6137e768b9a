import { audit, auditPosts, type Findings } from './audit.ts';
import { withCluster, type Cluster } from './cluster.ts';
import { gatherEvidence } from './evidence.ts';
import { inflictFaults } from './faults.ts';
import type { Plant } from './plants.ts';
import { Traffic } from './traffic.ts';

const ACCOUNTS = 8;
const CLIENTS = 16;
const SETTLE_MS = 90_000;

/** What a round is run with. */
export interface RoundOptions {
  readonly seed: number;
  readonly faults: number;
  readonly plant: Plant | undefined;
  /** An empty folder for the build, the database and the logs. */
  readonly folder: string;
  readonly report: (line: string) => void;
}

/** Runs traffic and faults together, lets the bank finish its work, and audits it. */
export function runRound(options: RoundOptions): Promise<Findings> {
  return withCluster(options.folder, options.plant, (cluster) => play(cluster, options));
}

async function play(cluster: Cluster, options: RoundOptions): Promise<Findings> {
  const { seed, report } = options;
  const { nodes, webhook, databaseUrl } = cluster;
  const urls = nodes.map(({ url }) => url);
  const traffic = new Traffic(urls, ACCOUNTS);
  await traffic.open(2000);

  const calm = new AbortController();
  const clients = Array.from({ length: CLIENTS }, (_, index) =>
    traffic
      .client(seed, `client${index}`, calm.signal)
      .catch((error: unknown) => traffic.surprises.push(String(error))),
  );
  const progress = (line: string) => report(`${line} (${traffic.exchanges.length} commands)`);
  const counts = await inflictFaults(cluster, options, progress).finally(() => calm.abort());
  await Promise.all(clients);

  report('Waiting for the bank to finish its work.');
  const evidence = await gatherEvidence(databaseUrl, SETTLE_MS);
  const { exchanges, retries, surprises } = traffic;
  const refused = exchanges.filter(({ status }) => status >= 300).length;
  const endings = (status: string) => evidence.transfers.filter((one) => one.status === status);
  report(`\nFaults: ${tally(Object.entries(counts))}`);
  report(`Commands: ${exchanges.length}, with ${refused} refusals and ${retries} retries`);
  report(
    `Transfers: ${tally(['completed', 'expired', 'failed'].map((status) => [status, endings(status).length]))}`,
  );
  report(`Events: ${evidence.log.length}; webhook posts: ${webhook.posts.length}\n`);
  return {
    ...audit(evidence, exchanges),
    'webhooks arrive in order for each account': auditPosts(evidence.log, webhook.posts),
    'no request meets an internal error': surprises,
    'no process ends by itself': nodes.flatMap(({ crashes }) => crashes),
  };
}

function tally(counts: readonly (readonly [string, number])[]): string {
  return counts.map(([name, count]) => `${count} ${name}`).join(', ');
}
