import { setTimeout as pause } from 'node:timers/promises';
import { clientOf } from '../../support/http.ts';
import { runSql } from '../../support/postgres.ts';
import { until } from '../../support/until.ts';
import { myelin, withNodes } from '../contestants.ts';
import { atRate, median, p99Of } from '../load.ts';
import { myelinHistory } from '../seed.ts';
import type { Stage } from '../stage.ts';
import { untilProjected } from './catch-up.ts';
import type { Figures } from './deposits.ts';

const EVENTS = 600_000;
const READS_PER_SECOND = 200;

async function timedGet(url: string, path: string) {
  const start = performance.now();
  const { status, body } = await clientOf(url).get(path);
  if (status !== 200) throw new Error(`GET ${path}: ${JSON.stringify(body)}`);
  return { ms: performance.now() - start, body };
}

/**
 * One node catches up and then rebuilds the same summary, and answers reads at a steady rate. With
 * `apart`, a second node that runs no processor answers them.
 */
export async function rebuild(stage: Stage, { apart = false } = {}): Promise<Figures> {
  const contestant = myelin({ PROCESSORS: 'account-summaries' });
  const measure = (databaseUrl: string) =>
    withNodes(stage, databaseUrl, apart ? [myelin(), contestant] : [contestant], async (reader) => {
      const total = EVENTS - EVENTS / 200;
      const caughtUp = await untilProjected(contestant, databaseUrl, async () => total);
      const admin = clientOf(reader.adminUrl, { authorization: `Bearer ${reader.adminToken}` });
      const path = '/admin/processors/account-summaries';
      const readFor = (seconds: number) =>
        atRate(READS_PER_SECOND, seconds, async (index) => {
          const { ms, body } = await timedGet(reader.url, `/accounts/a${index % 1000}`);
          if (body.balance !== 199) throw new Error(`A read has gone back to ${body.balance}.`);
          return ms;
        });
      await readFor(stage.warmUpSeconds);
      const quietMs = p99Of(await readFor(10));

      await runSql(
        databaseUrl,
        `update ${contestant.summaries} set balance = 0 where account_id = 'a2999'`,
      );
      const start = performance.now();
      await admin.post(`${path}/rebuild`);
      let seconds: number;
      const rebuilding = (async () => {
        while ((await admin.get(path)).body.rebuilding) await pause(250);
        seconds = (performance.now() - start) / 1000;
      })();
      const times: number[] = [];
      while (seconds === undefined) times.push(...(await readFor(1)));
      await rebuilding;
      await until(async () => (await timedGet(reader.url, '/accounts/a2999')).body.balance === 199);
      return {
        perSecond: EVENTS / seconds,
        catchUpPerSecond: (EVENTS - caughtUp.headStart) / caughtUp.seconds,
        quietMs,
        busyMs: p99Of(times),
      };
    });
  return stage.withDatabase(measure, await myelinHistory(stage, EVENTS, 1000));
}

/** The first page of a customer's million accounts by balance, and one near the end, in turn. */
export function deepPage(stage: Stage): Promise<Figures> {
  const contestant = myelin();
  return stage.withDatabase((databaseUrl) =>
    withNodes(stage, databaseUrl, [contestant], async ({ url }) => {
      await runSql(
        databaseUrl,
        `insert into ${contestant.summaries} (account_id, customer_id, kind, balance, version, closed, position)
         select 'a' || n, 'c', 'checking', n * 7919::bigint % 10000, 1, false, 1 from generate_series(1, 1000000) n`,
      );
      await runSql(databaseUrl, 'vacuum analyze');
      const list = '/customers/c/accounts?sort=-balance';
      let after = '';
      for (let page = 0; page < 990; page++)
        after = `&after=${(await timedGet(url, `${list}&limit=1000${after}`)).body.next}`;
      const times = { first: [], deep: [] };
      for (let count = 0; count < 300; count++) {
        times.first.push((await timedGet(url, list)).ms);
        const { ms, body } = await timedGet(url, list + after);
        if (body.items[0].balance !== 99)
          throw new Error('The page is not the one at row 990,000.');
        times.deep.push(ms);
      }
      return { firstMs: median(times.first), deepMs: median(times.deep) };
    }),
  );
}
