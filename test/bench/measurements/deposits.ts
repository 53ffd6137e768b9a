import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { runSql } from '../../support/postgres.ts';
import { megabytesOf, myelin, openAccounts, withNodes, type Contestant } from '../contestants.ts';
import { checkBalances, runLoad, storedTotal, type Tally } from '../load.ts';
import type { Stage } from '../stage.ts';
import { untilProjected } from './catch-up.ts';

export type Figures = Record<string, number>;

/** How a load of deposits differs from the first. */
export interface Variation {
  readonly accounts?: number;
  readonly connections?: number;
  readonly nodes?: number;
  readonly commitDelayMs?: number;
  /** The clock runs on until the summary has caught up. */
  readonly projected?: boolean;
}

/** Warms up, measures and checks one load of deposits, on a fresh database. */
export function deposits(
  stage: Stage,
  contestant: Contestant,
  variation: Variation = {},
): Promise<Figures> {
  const { accounts = 1000, connections = 64, nodes = 1, commitDelayMs, projected } = variation;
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
      const load = { urls, accounts, connections };
      const settle = async () =>
        untilProjected(contestant, databaseUrl, () => storedTotal(contestant, databaseUrl));
      await openAccounts(contestant, urls[0], accounts);
      const warmUp = await runLoad(load, stage.warmUpSeconds);
      if (projected) await settle();
      const tally = await runLoad(load, stage.seconds);
      const { seconds = 0, missing = 0 } = projected ? await settle() : {};
      await checkBalances(contestant, { databaseUrl, url: urls[0] }, [warmUp, tally]);
      return {
        perSecond: tally.successes / (tally.seconds + seconds),
        medianMs: tally.medianMs,
        failures: warmUp.failures + tally.failures,
        successes: warmUp.successes + tally.successes,
        missing,
      };
    });
  });
}

/** The first load, with every span sent to a receiver here. Throws unless every deposit's arrived. */
export async function tracedDeposits(stage: Stage): Promise<Figures> {
  let traced = 0;
  const receiver = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray());
    for (let at = -1; (at = body.indexOf('CommandBus.handle Deposit', at + 1)) >= 0;) traced++;
    response.end();
  });
  await new Promise<void>((resolve) => receiver.listen(0, '127.0.0.1', resolve));
  const OTEL_EXPORTER_OTLP_ENDPOINT = `http://127.0.0.1:${(receiver.address() as AddressInfo).port}`;
  try {
    const figures = await deposits(
      stage,
      myelin({ OTEL_SDK_DISABLED: undefined, OTEL_EXPORTER_OTLP_ENDPOINT }),
    );
    if (traced < figures.successes)
      throw new Error(`Only ${traced} of ${figures.successes} were traced.`);
    return figures;
  } finally {
    receiver.close();
  }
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
