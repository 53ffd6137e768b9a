import { once } from 'node:events';
import { setTimeout as pause } from 'node:timers/promises';
import { EventSource } from 'eventsource';
import { clientOf } from '../../support/http.ts';
import { runSql } from '../../support/postgres.ts';
import { until } from '../../support/until.ts';
import { asShipped, cpuSecondsOf, inParallel, megabytesOf, myelin } from '../contestants.ts';
import { openAccounts, post, withNodes, type Contestant } from '../contestants.ts';
import { median, runLoad, type Request } from '../load.ts';
import type { Stage } from '../stage.ts';
import type { Figures } from './deposits.ts';

/** From a deposit's answer to its subscriber's update. A second node only has the subscriber. */
export function updateDelay(stage: Stage, nodes: 1 | 2): Promise<Figures> {
  const contestants = [asShipped, myelin()].slice(0, nodes);
  return stage.withDatabase((databaseUrl) =>
    withNodes(stage, databaseUrl, contestants, async (writer, reader = writer) => {
      await openAccounts(asShipped, writer.url, 1);
      await until(async () => (await clientOf(reader.url).get('/accounts/a0')).status === 200);
      const source = new EventSource(`${reader.url}/accounts/a0`);
      try {
        await once(source, 'initial');
        const delays: number[] = [];
        while (delays.length < 80) {
          const arrival = once(source, 'update').then(([{ data }]) => ({
            data,
            at: performance.now(),
          }));
          const { balance } = await post(writer.url, '/accounts/a0/deposits', { amount: 1 });
          const answeredAt = performance.now();
          const { data, at } = await arrival;
          if (JSON.parse(data).balance !== balance) throw new Error(`${data} is not ${balance}.`);
          delays.push(Math.max(0, at - answeredAt));
          await pause(40);
        }
        return { medianMs: median(delays.slice(20)) };
      } finally {
        source.close();
      }
    }),
  );
}

const TRANSFER: Request = {
  method: 'POST',
  path: '/transfers',
  body: '{"from":"a{n}","to":"a{m}","amount":1}',
  followedBy: '/acceptance',
};

/** Transfers that are requested and accepted at once, timed until all have completed. */
export function transfers(stage: Stage, contestant: Contestant = asShipped): Promise<Figures> {
  const [accounts, funds] = [1000, 1_000_000];
  return stage.withDatabase((databaseUrl) =>
    withNodes(stage, databaseUrl, [contestant], async ({ url }) => {
      await openAccounts(asShipped, url, accounts);
      await inParallel(accounts, 16, (n) =>
        post(url, `/accounts/a${n}/deposits`, { amount: funds }),
      );
      const count = async (text: string) => (await runSql<{ n: number }>(databaseUrl, text))[0].n;
      const stored = (type: string) =>
        count(`select count(*)::int as n from bank.events where type = '${type}'`);
      const completed = `select count(*)::int as n from bank.transfer_summaries where status = 'completed'`;
      const run = async (seconds: number) => {
        const [start, before] = [performance.now(), await count(completed)];
        const load = { urls: [url], accounts, connections: 64, request: TRANSFER };
        const { failures } = await runLoad(load, seconds);
        await acceptTheRest(url, databaseUrl);
        const total = await stored('TransferRequested');
        while ((await count(completed)) < total) {
          if (performance.now() > start + 180_000) throw new Error('Transfers have not completed.');
          await pause(100);
        }
        return { perSecond: ((total - before) * 1000) / (performance.now() - start), failures };
      };
      // Most of a run's time comes after its load has ended.
      await run(Math.ceil(stage.warmUpSeconds / 3));
      const figures = await run(Math.ceil(stage.seconds / 2));
      const money = 'select sum(balance)::float8 as n from bank.account_summaries';
      await until(async () => (await count(money)) === accounts * funds);
      return figures;
    }),
  );
}

/** The end of a load cuts some transfers off between their two requests. */
async function acceptTheRest(url: string, databaseUrl: string): Promise<void> {
  const ids = (type: string) =>
    `select payload->>'transferId' as id from bank.events where type = '${type}'`;
  await pause(500);
  const open = await runSql<{ id: string }>(
    databaseUrl,
    `${ids('TransferRequested')} except ${ids('TransferAccepted')}`,
  );
  await Promise.all(open.map(({ id }) => post(url, `/transfers/${id}/acceptance`)));
}

/** What the bank costs with no requests, and no scrapes. */
export function idle(stage: Stage, contestant: Contestant = asShipped): Promise<Figures> {
  return stage.withDatabase((databaseUrl) =>
    withNodes(stage, databaseUrl, [contestant], async (node) => {
      const commits = `select xact_commit::int as n from pg_stat_database where datname = 'measured'`;
      const sample = async () => ({
        cpu: await cpuSecondsOf(node),
        commits: (await runSql<{ n: number }>(databaseUrl, commits))[0].n,
        at: performance.now() / 1000,
      });
      await sample();
      // Postgres reports a backend's transactions up to 10 s late, and Node tidies its heap after a start.
      await pause(20_000);
      const before = await sample();
      await pause(30_000);
      const after = await sample();
      const seconds = after.at - before.at;
      return {
        cpuPercent: (100 * (after.cpu - before.cpu)) / seconds,
        transactionsPerSecond: (after.commits - before.commits) / seconds,
        megabytes: await megabytesOf(node),
      };
    }),
  );
}
