import { writeFile } from 'node:fs/promises';
import { setTimeout as pause } from 'node:timers/promises';
import { until } from '../../../support/until.ts';
import { CLAIM_TIMEOUT_MS, NODES, type Cluster } from '../cluster/cluster.ts';
import type { BankNode } from '../node.ts';
import type { Random } from '../random.ts';
import { nodeTarget, type Fault } from './fault.ts';

/** Past a claim's timeout, a mailbox's lease, an idempotency key's life, and a month's interest. */
const JUMPS_MS = [5000, 3_600_000, 2 * 86_400_000, 40 * 86_400_000];

export function kill(random: Random): Fault {
  return onNode(random, ({ nodes }, index) => restart(nodes[index]!));
}

export function killRewards(): Fault {
  return { targets: ['rewards'], inflict: ({ cluster }) => restart(cluster.rewards) };
}

export function freeze(random: Random): Fault {
  return lasting(random, 3 * CLAIM_TIMEOUT_MS, async ({ nodes }, index, ms) => {
    nodes[index]!.signal('SIGSTOP');
    await pause(ms);
    nodes[index]!.signal('SIGCONT');
  });
}

export function cutConnections(random: Random): Fault {
  return onNode(random, async ({ proxies }, index) => proxies[index]!.cut());
}

/** The commit arrives and its answer does not, so the node cannot know the outcome. */
export function cutCommits(random: Random): Fault {
  const wanted = random.between(3, 10);
  return onNode(random, async ({ proxies }, index) => {
    let appends = 0;
    proxies[index]!.cutAfter = (sent) => {
      if (sent.includes('append_events')) appends++;
      return sent.includes('commit\0');
    };
    // Another fault may keep the node from appending at all.
    await until(() => appends > wanted, { timeoutMs: 3000 }).catch(() => false);
    proxies[index]!.cutAfter = undefined;
  });
}

export function silenceNetwork(random: Random): Fault {
  return lasting(random, 2 * CLAIM_TIMEOUT_MS, async ({ proxies }, index, ms) => {
    proxies[index]!.mode = 'swallow';
    await pause(ms);
    proxies[index]!.mode = 'pass';
    proxies[index]!.cut();
  });
}

export function jumpClock(random: Random): Fault {
  const offsetMs = random.pick(JUMPS_MS) * random.pick([1, -1]);
  const fault = lasting(random, 2000, async (cluster, index, ms) => {
    await setClock(cluster, index, offsetMs);
    await pause(ms);
    await setClock(cluster, index, 0);
  });
  return { ...fault, detail: `by ${offsetMs / 1000} s, ${fault.detail}` };
}

async function setClock(cluster: Cluster, index: number, offsetMs: number): Promise<void> {
  const node = cluster.nodes[index]!;
  const printed = node.output.length;
  await writeFile(cluster.clockFile(index), String(offsetMs));
  node.signal('SIGUSR2');
  await until(() => node.output.includes(`The clock is off by ${offsetMs} ms.`, printed));
}

async function restart(node: BankNode): Promise<void> {
  await node.kill();
  await node.start();
}

function onNode(random: Random, act: (cluster: Cluster, index: number) => Promise<void>): Fault {
  const node = random.between(0, NODES - 1);
  return { targets: [nodeTarget(node)], node, inflict: ({ cluster }) => act(cluster, node) };
}

function lasting(
  random: Random,
  mostMs: number,
  act: (cluster: Cluster, index: number, ms: number) => Promise<void>,
): Fault {
  const ms = random.between(200, mostMs);
  return { ...onNode(random, (cluster, index) => act(cluster, index, ms)), detail: `${ms} ms` };
}
