import { once } from 'node:events';
import { get, type ClientRequest } from 'node:http';
import { until } from '../../support/until.ts';
import {
  asShipped,
  inParallel,
  peakMegabytesOf,
  openAccounts,
  post,
  withNodes,
} from '../contestants.ts';
import { atRate, median, p99Of } from '../load.ts';
import type { Stage } from '../stage.ts';
import { untilCaughtUp } from './catch-up.ts';
import type { Figures } from './deposits.ts';

const ACCOUNTS = 1000;
const SUBSCRIBERS = 5000;
const STRETCH_SECONDS = 10;

/** When each balance has reached one subscriber. */
type Arrivals = number[];

/** Five subscribers to each account, which get so many deposits a second in all. Each must see every balance. */
export function subscribers(stage: Stage, perSecond: number): Promise<Figures> {
  return stage.withDatabase((databaseUrl) =>
    withNodes(stage, databaseUrl, [asShipped], async (node) => {
      await openAccounts(asShipped, node.url, ACCOUNTS);
      await untilCaughtUp(databaseUrl);
      const arrivals = Array.from({ length: SUBSCRIBERS }, (): Arrivals => []);
      const requests: ClientRequest[] = [];
      try {
        await inParallel(SUBSCRIBERS, 32, async (n) => {
          requests.push(await subscribe(`${node.url}/accounts/a${n % ACCOUNTS}`, arrivals[n]));
        });
        const stretch = async () => ({
          delays: await delaysOfDeposits(node.url, perSecond, arrivals),
          megabytes: await peakMegabytesOf(node),
        });
        await stretch();
        const all = [await stretch(), await stretch(), await stretch(), await stretch()];
        const delays = all.flatMap((one) => one.delays);
        return {
          medianMs: median(delays),
          p99Ms: p99Of(delays),
          firstHalfMb: all[1].megabytes,
          secondHalfMb: all[3].megabytes,
        };
      } finally {
        for (const request of requests) request.destroy();
      }
    }),
  );
}

async function subscribe(url: string, arrivals: Arrivals): Promise<ClientRequest> {
  const request = get(url, { agent: false, headers: { accept: 'text/event-stream' } });
  const [response] = await once(request, 'response');
  if (response.statusCode !== 200) throw new Error(`A subscriber got ${response.statusCode}.`);
  // A stream that breaks shows as an update that never comes.
  response.on('error', () => undefined);
  response.on('data', (chunk: Buffer) => {
    for (const [, balance] of chunk.toString().matchAll(/"balance":(\d+)/g))
      arrivals[Number(balance)] = performance.now();
  });
  return request;
}

async function delaysOfDeposits(
  url: string,
  perSecond: number,
  arrivals: Arrivals[],
): Promise<number[]> {
  const answers = await atRate(perSecond, STRETCH_SECONDS, async (index) => {
    const account = index % ACCOUNTS;
    const { balance } = await post(url, `/accounts/a${account}/deposits`, { amount: 1 });
    return { account, balance, at: performance.now() };
  });
  const delays = () =>
    answers.flatMap(({ account, balance, at }) =>
      Array.from({ length: SUBSCRIBERS / ACCOUNTS }, (_, nth) =>
        Math.max(0, arrivals[account + nth * ACCOUNTS][balance] - at),
      ),
    );
  await until(() => !delays().some(Number.isNaN), { timeoutMs: 60_000 });
  return delays();
}
