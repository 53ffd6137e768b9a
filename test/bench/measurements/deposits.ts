import { runSql } from '../../support/postgres.ts';
import type { Callers } from '../callers.ts';
import {
  megabytesOf,
  myelin,
  openAccounts,
  post,
  withNodes,
  type Contestant,
} from '../contestants.ts';
import {
  atRate,
  checkBalances,
  median,
  p99Of,
  runLoad,
  storedTotal,
  type Load,
  type Tally,
} from '../load.ts';
import type { Stage } from '../stage.ts';
import { untilCaughtUp, untilProjected } from './catch-up.ts';

export type Figures = Record<string, number>;

/** How a load of deposits differs from the first. */
export interface Variation {
  readonly accounts?: number;
  readonly connections?: number;
  readonly nodes?: number;
  readonly commitDelayMs?: number;
  /** The clock runs on until the summary has caught up. */
  readonly projected?: boolean;
  /** It runs on until every processor has. */
  readonly caughtUp?: boolean;
  readonly callers?: Callers;
  /** Deposits at a fixed rate follow, for their latency. */
  readonly paced?: boolean;
}

/** A rate of deposits that every contestant can keep up. */
export const FIXED_RATE = 500;

/** That rate is kept up for this many lengths of a load, so that one slow disk flush does not decide the p99. */
const PACED_LENGTHS = 4;

/** Warms up, measures and checks one load of deposits, on a fresh database. */
export function deposits(
  stage: Stage,
  contestant: Contestant,
  variation: Variation = {},
): Promise<Figures> {
  const { accounts = 1000, connections = 64, nodes = 1, commitDelayMs } = variation;
  const { projected, caughtUp, callers, paced } = variation;
  return stage.withDatabase(async (databaseUrl) => {
    if (commitDelayMs) {
      await runSql(
        databaseUrl,
        `alter database measured set commit_delay = ${commitDelayMs * 1000}`,
      );
      await runSql(databaseUrl, 'alter database measured set commit_siblings = 0');
    }
    return withNodes(stage, databaseUrl, Array(nodes).fill(contestant), async (...running) => {
      const urls = running.map(({ url }) => url);
      const load = { urls, accounts, connections, callers };
      const total = () => storedTotal(contestant, databaseUrl);
      const settle = async (): Promise<{ seconds?: number; missing?: number }> => {
        const seconds = caughtUp ? await untilCaughtUp(databaseUrl) : undefined;
        const summary =
          projected || caughtUp ? await untilProjected(contestant, databaseUrl, total) : undefined;
        return { seconds: seconds ?? summary?.seconds, missing: summary?.missing };
      };
      await openAccounts(contestant, urls[0], accounts, callers);
      const warmUp = await runLoad(load, contestant.warmUpSeconds ?? stage.warmUpSeconds);
      await settle();
      const tally = await runLoad(load, stage.seconds);
      const { seconds = 0, missing = 0 } = await settle();
      const times = paced ? await timesAtFixedRate(load, PACED_LENGTHS * stage.seconds) : [];
      const tallies = [warmUp, { ...tally, successes: tally.successes + times.length }];
      await checkBalances(contestant, { databaseUrl, url: urls[0], callers }, tallies);
      return {
        perSecond: tally.successes / (tally.seconds + seconds),
        medianMs: tally.medianMs,
        ...(paced && { p50Ms: median(times), p99Ms: p99Of(times) }),
        failures: warmUp.failures + tally.failures,
        successes: warmUp.successes + tally.successes + times.length,
        missing,
      };
    });
  });
}

// Each is timed from when it was due, so a server that stalls cannot hide that by slowing the sender.
function timesAtFixedRate({ urls, accounts, callers }: Load, seconds: number): Promise<number[]> {
  return atRate(FIXED_RATE, seconds, async (index, dueAt) => {
    const n = index % accounts;
    await post(urls[0], `/accounts/a${n}/deposits`, { amount: 1 }, callers?.headersOf(n));
    return performance.now() - dueAt;
  });
}

/** The first load for a long time, in ten stretches, with the memory in use after each. */
export function soak(stage: Stage): Promise<Figures> {
  const contestant = myelin();
  return stage.withDatabase((databaseUrl) =>
    withNodes(stage, databaseUrl, [contestant], async (node) => {
      const load = { urls: [node.url], accounts: 1000, connections: 64 };
      await openAccounts(contestant, node.url, load.accounts);
      const tallies: Tally[] = [];
      const megabytes: number[] = [];
      while (tallies.length < 10) {
        tallies.push(await runLoad(load, Math.ceil(stage.soakSeconds / 10)));
        megabytes.push(await megabytesOf(node));
      }
      await checkBalances(contestant, { databaseUrl, url: node.url }, tallies);
      return {
        firstHalfMb: Math.max(...megabytes.slice(0, 5)),
        secondHalfMb: Math.max(...megabytes.slice(5)),
        failures: tallies.reduce((total, { failures }) => total + failures, 0),
        successes: tallies.reduce((total, { successes }) => total + successes, 0),
      };
    }),
  );
}
