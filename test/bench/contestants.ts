import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { Agent, request } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { spawnChild, untilPrinted } from '../support/child.ts';
import { freePort } from '../support/ports.ts';
import { startProcess, type ServiceProcess } from '../support/process.ts';
import { ownerOf, type Callers } from './callers.ts';
import { PEERS, type Stage } from './stage.ts';

type Env = Record<string, string | undefined>;

/** A server under test, and where it keeps what it stores. */
export interface Contestant {
  start(stage: Stage, databaseUrl: string): Promise<ServiceProcess>;
  /** SQL for each account's `account` and `balance`, added up from what was stored. */
  readonly balances: string;
  /** The table of its summary projection. */
  readonly summaries: string;
  readonly needsCustomers?: boolean;
  /** How long it is warmed up, if longer than the others. */
  readonly warmUpSeconds?: number;
  /** It waits before it tries a command again. */
  readonly retriesLater?: boolean;
  readonly answersWithBalance: boolean;
}

const shared = { DATABASE_POOL_SIZE: '10' };

/** The built bank. Metrics are always on; tracing and processors are off unless `env` says so. */
export function myelin(env: Env = {}, otherEntry?: string): Contestant {
  const quiet = { OTEL_SDK_DISABLED: 'true', PROCESSORS: 'none' };
  return {
    start: ({ entry }, DATABASE_URL) =>
      startProcess(otherEntry ?? entry, { env: { ...shared, DATABASE_URL, ...quiet, ...env } }),
    balances: `select payload->>'accountId' as account, sum((payload->>'amount')::int) as balance
               from bank.events where type = 'MoneyDeposited' group by 1`,
    summaries: 'bank.account_summaries',
    needsCustomers: true,
    answersWithBalance: true,
  };
}

/** A contestant's settings on the first release's bank. */
export function firstRelease(contestant: Contestant): Contestant {
  return {
    ...contestant,
    start: async (stage, url) =>
      contestant.start({ ...stage, entry: await stage.firstEntry() }, url),
  };
}

/** The bank with a feature that hangs, bundled from source. */
export function troubled(env: Env = {}): Contestant {
  return myelin(env, 'test/bench/troubled-bank.ts');
}

/** The bank with no setting changed but that, as in production, it keeps no traces. */
export const asShipped: Contestant = myelin({
  OTEL_SDK_DISABLED: undefined,
  TRACE_BUFFER_BYTES: '0',
  PROCESSORS: undefined,
});

/** The built rewards service, with no tracing. It has a schema of its own in the bank's database. */
export function rewards(env: Env): Contestant {
  const settings = { ...shared, OTEL_SDK_DISABLED: 'true', ...env };
  return {
    start: ({ entry }, DATABASE_URL) =>
      startProcess(join(entry, '../../rewards/main.js'), { env: { ...settings, DATABASE_URL } }),
    balances: '',
    summaries: '(select points as balance from rewards.points) points',
    answersWithBalance: false,
  };
}

export function emmett(projection?: 'per-event' | 'batched'): Contestant {
  return {
    start: (_, url) => startPeer('emmett.js', { DATABASE_URL: url, PROJECTION: projection }),
    balances: `select message_data->>'accountId' as account, sum((message_data->>'amount')::int) as balance
               from emt_messages where message_type = 'MoneyDeposited' group by 1`,
    summaries: 'account_summaries',
    retriesLater: true,
    answersWithBalance: true,
  };
}

export const axon: Contestant = {
  async start(stage, databaseUrl) {
    const port = String(await freePort());
    const env = { ...shared, DATABASE_URL: databaseUrl, PORT: port };
    const child = spawnChild('java', ['-cp', await stage.axonClassPath(), 'Bank'], { env });
    await untilPrinted(child, /Listening/);
    const url = `http://127.0.0.1:${port}`;
    return Object.assign(child, { url, adminUrl: url, adminToken: '' });
  },
  balances: `select aggregateidentifier as account,
               sum((convert_from(payload, 'utf8')::json->>'amount')::int) as balance
             from domainevententry where payloadtype like '%MoneyDeposited' group by 1`,
  summaries: '',
  warmUpSeconds: 45,
  answersWithBalance: true,
};

export const bare: Contestant = {
  start: (_, url) => startPeer('bare.js', { DATABASE_URL: url }),
  balances: 'select account, sum(amount) as balance from deposits group by 1',
  summaries: '',
  answersWithBalance: false,
};

async function startPeer(file: string, env: Env): Promise<ServiceProcess> {
  const port = String(await freePort());
  return startProcess(join(PEERS, file), {
    env: { ...shared, ...env, PORT: port, ADMIN_PORT: port },
  });
}

/** Runs `work` with a node of each contestant on one database, and stops them. */
export async function withNodes<T>(
  stage: Stage,
  databaseUrl: string,
  contestants: readonly Contestant[],
  work: (...nodes: ServiceProcess[]) => Promise<T>,
): Promise<T> {
  const nodes: ServiceProcess[] = [];
  try {
    for (const contestant of contestants) nodes.push(await contestant.start(stage, databaseUrl));
    return await work(...nodes);
  } finally {
    await Promise.all(nodes.map((node) => node.stop()));
  }
}

// Not `fetch`, which would take several times as much of the cores that the server needs.
const agent = new Agent({ keepAlive: true, timeout: 4000 });

/** Posts, and gives the answer's body. Throws unless it succeeds. */
export async function post(
  url: string,
  path: string,
  body?: object,
  more: Record<string, string> = {},
): Promise<Record<string, number>> {
  const headers = body ? { 'content-type': 'application/json', ...more } : more;
  const sent = request(url + path, { method: 'POST', agent, headers }).end(JSON.stringify(body));
  const [response] = await once(sent, 'response');
  const answer = response.statusCode === 204 ? void response.resume() : await json(response);
  if (response.statusCode >= 300) throw new Error(`POST ${path}: ${JSON.stringify(answer)}`);
  return answer as Record<string, number>;
}

/** Runs `work` for 0 to `count - 1`, so many at once. */
export async function inParallel(
  count: number,
  atOnce: number,
  work: (index: number) => Promise<unknown>,
): Promise<void> {
  let next = 0;
  const lane = async () => {
    while (next < count) await work(next++);
  };
  await Promise.all(Array.from({ length: atOnce }, lane));
}

/** Opens the accounts a0, a1, … through the API, each for a customer of its own. */
export function openAccounts(
  contestant: Contestant,
  url: string,
  count: number,
  callers?: Callers,
): Promise<void> {
  return inParallel(count, 16, async (n) => {
    const customerId = ownerOf(`a${n}`);
    if (contestant.needsCustomers)
      await post(url, '/customers', { customerId, username: customerId }, callers?.headersOf(n));
    const account = { accountId: `a${n}`, customerId, kind: 'checking' };
    await post(url, '/accounts', account, callers?.headersOf(n));
  });
}

/** One of the process's own metrics. */
export async function metricOf({ adminUrl }: ServiceProcess, name: string): Promise<number> {
  const text = await (await fetch(`${adminUrl}/metrics`)).text();
  return Number(new RegExp(`^${name}\\S* (\\S+)`, 'm').exec(text)?.[1]);
}

export async function megabytesOf(node: ServiceProcess): Promise<number> {
  return (await metricOf(node, 'process_resident_memory_bytes')) / 1e6;
}

/** The most memory that the process has had. Where there is no `/proc`, what it has now. */
export async function peakMegabytesOf(node: ServiceProcess): Promise<number> {
  const status = await readFile(`/proc/${node.pid}/status`, 'utf8').catch(() => '');
  const kibibytes = /^VmHWM:\s+(\d+)/m.exec(status)?.[1];
  return kibibytes ? (Number(kibibytes) * 1024) / 1e6 : megabytesOf(node);
}

/** The processor time that the process has used. Where there is a `/proc`, asking adds none. */
export async function cpuSecondsOf(node: ServiceProcess): Promise<number> {
  const stat = await readFile(`/proc/${node.pid}/stat`, 'utf8').catch(() => '');
  if (!stat) return metricOf(node, 'process_cpu_seconds_total');
  const [user, system] = stat.split(') ')[1].split(' ').slice(11, 13);
  return (Number(user) + Number(system)) / 100;
}
