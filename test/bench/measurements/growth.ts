import { setTimeout as pause } from 'node:timers/promises';
import { runSql } from '../../support/postgres.ts';
import { until } from '../../support/until.ts';
import { peakMegabytesOf, myelin, post, troubled, withNodes } from '../contestants.ts';
import { checkBalances, median, runLoad } from '../load.ts';
import { myelinHistory } from '../seed.ts';
import type { Stage } from '../stage.ts';
import { catchUp } from './catch-up.ts';
import type { Figures } from './deposits.ts';

/** Commands and catching up in a store of this many events, 200 to an account. */
export async function storeOf(stage: Stage, events: number): Promise<Figures> {
  const accounts = events / 200;
  const template = await myelinHistory(stage, events, 1000);
  const contestant = myelin();
  const measure = (databaseUrl: string) =>
    withNodes(stage, databaseUrl, [contestant], async (node) => {
      const load = { urls: [node.url], accounts: 1000, connections: 64 };
      // Longer, since each account is first loaded from its 200 events.
      const warmUp = await runLoad(load, stage.warmUpSeconds + 3);
      const tally = await runLoad(load, stage.seconds);
      const megabytes = await peakMegabytesOf(node);
      const where = { databaseUrl, url: node.url, before: events - accounts };
      await checkBalances(contestant, where, [warmUp, tally]);
      return {
        commandMs: tally.medianMs,
        commandMb: megabytes,
        failures: warmUp.failures + tally.failures,
      };
    });
  const commands = await stage.withDatabase(measure, template);
  const projecting = myelin({ PROCESSORS: 'account-summaries' });
  const { perSecond, megabytes } = await catchUp(stage, projecting, { template, events, accounts });
  return { ...commands, catchUpPerSecond: perSecond, catchUpMb: megabytes };
}

/** The time of a deposit to an account of this many events, with snapshots and no cache. */
export async function entityOf(stage: Stage, events: number): Promise<Figures> {
  const measure = (databaseUrl: string) =>
    withNodes(stage, databaseUrl, [myelin({ ENTITY_CACHE_SIZE: '0' })], async ({ url }) => {
      const depositTo = async (account: string, count: number) => {
        const times: number[] = [];
        let balance = 0;
        while (times.length < count) {
          const start = performance.now();
          ({ balance } = await post(url, `/accounts/${account}/deposits`, { amount: 1 }));
          times.push(performance.now() - start);
        }
        return { ms: median(times), balance };
      };
      await post(url, '/customers', { customerId: 'warm', username: 'warm' });
      await post(url, '/accounts', { accountId: 'warm', customerId: 'warm', kind: 'checking' });
      // This one finds no snapshot, reads every event, and leaves one.
      const first = await depositTo('a0', 1);
      await depositTo('warm', 500);
      const { ms, balance } = await depositTo('a0', 100);
      if (balance !== events + 100) throw new Error(`a0 has ${balance}, not ${events + 100}.`);
      return { medianMs: ms, firstMs: first.ms };
    });
  return stage.withDatabase(measure, await myelinHistory(stage, events, 1));
}

/** The time of the first deposit to an account, which reads its 200 events, in a store of this many. */
export async function coldLoadsIn(stage: Stage, events: number): Promise<Figures> {
  const stride = events / 200 / 1000;
  const measure = (databaseUrl: string) =>
    withNodes(stage, databaseUrl, [myelin()], async ({ url }) => {
      const times: number[] = [];
      for (let index = 0; index < 1000; index++) {
        const start = performance.now();
        const { balance } = await post(url, `/accounts/a${index * stride}/deposits`, { amount: 1 });
        times.push(performance.now() - start);
        if (balance !== 200) throw new Error(`a${index * stride} has ${balance}, not 200.`);
      }
      return { medianMs: median(times.slice(300)) };
    });
  return stage.withDatabase(measure, await myelinHistory(stage, events, 1000));
}

/** The rate at which deadlines fire, in a store of this many events with half as many deadlines due. */
export async function deadlinesIn(stage: Stage, events: number): Promise<Figures> {
  const measure = async (databaseUrl: string) => {
    await runSql(
      databaseUrl,
      `insert into bank.scheduled_messages
         (id, kind, name, version, payload, metadata, scope_kind, scope_type, scope_id, due_at, claimable_at)
       select gen_random_uuid(), 'deadline', 'InterestDue', 1, json_build_object('accountId', account), '{}',
         'entity', 'Account', account, due, due
       from generate_series(1, ${events / 2}) n, lateral (
         select 'a' || n % 1000 as account, now() - interval '1 day' + n * interval '1 ms' as due) m`,
    );
    await runSql(databaseUrl, 'vacuum analyze bank.scheduled_messages');
    await runSql(databaseUrl, 'checkpoint');
    const sample = async () => {
      const text = 'select max(position)::int as head from bank.events';
      const [{ head }] = await runSql<{ head: number }>(databaseUrl, text);
      return { fired: head - events, at: performance.now() / 1000 };
    };
    return withNodes(stage, databaseUrl, [troubled({ PROCESSORS: 'stuck' })], async () => {
      // The first two for each account, by which all are cached.
      await until(async () => (await sample()).fired >= 2000, { timeoutMs: 120_000 });
      const before = await sample();
      await pause(stage.seconds * 2000);
      const after = await sample();
      return { perSecond: (after.fired - before.fired) / (after.at - before.at) };
    });
  };
  return stage.withDatabase(measure, await myelinHistory(stage, events, 1000));
}
