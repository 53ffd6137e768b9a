import { once } from 'node:events';
import { setTimeout as pause } from 'node:timers/promises';
import { EventSource } from 'eventsource';
import { clientOf } from '../../support/http.ts';
import { runSql } from '../../support/postgres.ts';
import { until } from '../../support/until.ts';
import { asShipped, inParallel, megabytesOf, metricOf, myelin } from '../contestants.ts';
import { openAccounts, post, withNodes, type Contestant } from '../contestants.ts';
import { median } from '../load.ts';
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

/** Transfers that are requested and accepted at once, timed until all have completed. */
export function transfers(stage: Stage, contestant: Contestant = asShipped): Promise<Figures> {
  const accounts = 200;
  return stage.withDatabase((databaseUrl) =>
    withNodes(stage, databaseUrl, [contestant], async ({ url }) => {
      await openAccounts(asShipped, url, accounts);
      await inParallel(accounts, 16, (n) =>
        post(url, `/accounts/a${n}/deposits`, { amount: 1000 }),
      );
      const count = async (text: string) => (await runSql<{ n: number }>(databaseUrl, text))[0].n;
      let total = 0;
      const run = async (more: number) => {
        const start = performance.now();
        await inParallel(more, 32, async (n) => {
          const [from, to] = [`a${n % accounts}`, `a${(n + 1) % accounts}`];
          const { transferId } = await post(url, '/transfers', { from, to, amount: 1 });
          await post(url, `/transfers/${transferId}/acceptance`);
        });
        total += more;
        const completed = `select count(*)::int as n from bank.transfer_summaries where status = 'completed'`;
        await until(async () => (await count(completed)) === total, { timeoutMs: 120_000 });
        return more / ((performance.now() - start) / 1000);
      };
      await run(1000);
      const perSecond = await run(2000);
      const money = 'select sum(balance)::int as n from bank.account_summaries';
      await until(async () => (await count(money)) === accounts * 1000);
      return { perSecond };
    }),
  );
}

/** What the bank costs with no requests. */
export function idle(stage: Stage, contestant: Contestant = asShipped): Promise<Figures> {
  return stage.withDatabase((databaseUrl) =>
    withNodes(stage, databaseUrl, [contestant], async (node) => {
      const commits = `select xact_commit::int as n from pg_stat_database where datname = 'measured'`;
      const sample = async () => ({
        cpu: await metricOf(node, 'process_cpu_seconds_total'),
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
