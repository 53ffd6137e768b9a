import { setTimeout as pause } from 'node:timers/promises';
import { ADMIN_TOKEN } from '../../support/process.ts';
import { until } from '../../support/until.ts';
import { CLAIM_TIMEOUT_MS, NODES, type Cluster } from './cluster.ts';
import { randomFor, type Random } from './random.ts';

const RESETTABLE = ['account-summaries', 'statements', 'transfer-summaries', 'notifications'];
const PROCESSORS = [...RESETTABLE, 'transfer-saga'];

/** One fault. Those with different targets may overlap. */
interface Fault {
  readonly target: string;
  readonly detail?: string;
  /** Resolves when the fault has happened and is over. */
  inflict(cluster: Cluster): Promise<unknown>;
}

const kinds: Record<string, (random: Random) => Fault> = {
  SIGKILL: (random) =>
    onNode(random, async ({ nodes }, index) => {
      await nodes[index]!.kill();
      await nodes[index]!.start();
    }),
  SIGSTOP: (random) =>
    lasting(random, 3 * CLAIM_TIMEOUT_MS, async ({ nodes }, index, ms) => {
      nodes[index]!.signal('SIGSTOP');
      await pause(ms);
      nodes[index]!.signal('SIGCONT');
    }),
  'Postgres crash': () => ({ target: 'postgres', inflict: (cluster) => cluster.crashPostgres() }),
  'connections cut': (random) =>
    onNode(random, ({ proxies }, index) => Promise.resolve(proxies[index]!.cut())),
  // The commit arrives and its answer does not, so the node cannot know the outcome.
  'commits cut': (random) =>
    lasting(random, 1000, async ({ proxies }, index, ms) => {
      proxies[index]!.cutAfter = (sent) => sent.includes('commit\0');
      await pause(ms);
      proxies[index]!.cutAfter = undefined;
    }),
  'network silent': (random) =>
    lasting(random, 2 * CLAIM_TIMEOUT_MS, async ({ proxies }, index, ms) => {
      proxies[index]!.mode = 'swallow';
      await pause(ms);
      proxies[index]!.mode = 'pass';
      proxies[index]!.cut();
    }),
  split: (random) => onProcessor(random, PROCESSORS, 'split'),
  merge: (random) => onProcessor(random, PROCESSORS, 'merge'),
  reset: (random) => onProcessor(random, RESETTABLE, 'reset'),
};

/** Inflicts faults, every kind once before any comes again. Gives how many there were of each. */
export async function inflictFaults(
  cluster: Cluster,
  { seed, faults }: { seed: number; faults: number },
  report: (line: string) => void,
): Promise<Record<string, number>> {
  const random = randomFor(seed, 'faults');
  const running = new Map<string, Promise<unknown>>();
  const counts: Record<string, number> = {};
  const errors: unknown[] = [];
  const deck: string[] = [];
  for (let number = 1; number <= faults && errors.length === 0; number++) {
    if (deck.length === 0) deck.push(...random.shuffled(Object.keys(kinds)));
    const kind = deck.pop()!;
    const fault = kinds[kind]!(randomFor(seed, `fault ${number}`));
    await running.get(fault.target);
    await pause(random.between(500, 2000));
    report(`${number}/${faults} ${kind}: ${fault.target}${fault.detail ?? ''}`);
    const over = fault.inflict(cluster).then(
      () => (counts[kind] = (counts[kind] ?? 0) + 1),
      (cause: unknown) => errors.push(new Error(`Fault ${number} did not end.`, { cause })),
    );
    running.set(fault.target, over);
  }
  await Promise.all(running.values());
  if (errors.length > 0) throw errors[0];
  return counts;
}

function onNode(random: Random, act: (cluster: Cluster, index: number) => Promise<void>): Fault {
  const index = random.between(0, NODES - 1);
  return { target: `node ${index + 1}`, inflict: (cluster) => act(cluster, index) };
}

function lasting(
  random: Random,
  mostMs: number,
  act: (cluster: Cluster, index: number, ms: number) => Promise<void>,
): Fault {
  const ms = random.between(200, mostMs);
  return { ...onNode(random, (cluster, index) => act(cluster, index, ms)), detail: `, ${ms} ms` };
}

type Operation = 'split' | 'merge' | 'reset';

// An operator whose request meets another fault asks again, at another node.
function onProcessor(random: Random, names: readonly string[], operation: Operation): Fault {
  const name = random.pick(names);
  async function ask({ nodes }: Cluster, method: string, path: string): Promise<unknown> {
    const response = await fetch(`${random.pick(nodes).adminUrl}/admin/processors/${name}${path}`, {
      method,
      headers: { authorization: `Bearer ${ADMIN_TOKEN}` },
      signal: AbortSignal.timeout(15_000),
    });
    if (!response.ok) throw new Error(`${method} ${name}${path}: ${await response.text()}`);
    return response.json();
  }
  async function operate(cluster: Cluster): Promise<boolean> {
    if (operation === 'reset') return Boolean(await ask(cluster, 'POST', '/reset'));
    const status = (await ask(cluster, 'GET', '')) as { segments: { id: number }[] };
    const possible = status.segments.length === 1 ? 'split' : operation;
    await ask(cluster, 'POST', `/segments/${random.pick(status.segments).id}/${possible}`);
    return possible === operation;
  }
  return {
    target: name,
    inflict: (cluster) => until(() => operate(cluster), { timeoutMs: 120_000 }),
  };
}
