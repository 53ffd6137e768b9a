import { clientOf } from '../../support/http.ts';
import { startIssuer, type Issuer } from '../../support/issuer.ts';
import { runSql } from '../../support/postgres.ts';
import { ownerOf } from '../callers.ts';
import { openAccounts, troubled, withNodes } from '../contestants.ts';
import { atRate, median, p99Of } from '../load.ts';
import { BIG_ACCOUNT, bigAccountHistory } from '../seed.ts';
import type { Stage } from '../stage.ts';
import type { Figures } from './deposits.ts';

const ACCOUNTS = 100;

/** Runs `work` on a store that has the big account and some new ones, with an issuer of tokens. */
async function withBigAccount(
  stage: Stage,
  work: (databaseUrl: string, issuer: Issuer) => Promise<Figures>,
): Promise<Figures> {
  const template = await bigAccountHistory(stage);
  let close;
  const issuer = await startIssuer((given) => (close = given));
  return stage
    .withDatabase(async (databaseUrl) => {
      await withNodes(stage, databaseUrl, [troubled()], ({ url }) =>
        openAccounts(troubled(), url, ACCOUNTS),
      );
      return work(databaseUrl, issuer);
    }, template)
    .finally(close);
}

/** A function that deposits to an account as its owner, and gives the milliseconds that it took. */
async function depositor(url: string, issuer: Issuer, account: string) {
  const owner = account === BIG_ACCOUNT ? account : ownerOf(account);
  const api = clientOf(url, await issuer.as(owner));
  return async () => {
    const start = performance.now();
    const { status, body } = await api.post(`/accounts/${account}/deposits`, { amount: 1 });
    if (status !== 200) throw new Error(`A deposit to ${account}: ${JSON.stringify(body)}`);
    return performance.now() - start;
  };
}

/** Deposits with authentication on and no cache, to the big account and a new one in turn. */
export function coldCommand(stage: Stage): Promise<Figures> {
  return withBigAccount(stage, (databaseUrl, issuer) => {
    const contestant = troubled({ ...issuer.env, ENTITY_CACHE_SIZE: '0' });
    return withNodes(stage, databaseUrl, [contestant], async ({ url }) => {
      const [warm, big] = [
        await depositor(url, issuer, 'a0'),
        await depositor(url, issuer, BIG_ACCOUNT),
      ];
      for (let count = 0; count < 500; count++) await warm();
      const times = { big: [], fresh: [] };
      for (let account = 1; account < ACCOUNTS; account++) {
        const fresh = await depositor(url, issuer, `a${account}`);
        times.big.push(await big());
        times.fresh.push(await fresh());
      }
      return { bigMs: median(times.big), newMs: median(times.fresh) };
    });
  });
}

/** The p99 of deposits to other accounts: in a quiet service, and then beside three kinds of trouble. */
export function besideTrouble(stage: Stage): Promise<Figures> {
  // Longer than a handler's timeout, so that the time includes hung handlers being given up.
  const seconds = Math.max(15, stage.seconds);
  return withBigAccount(stage, (databaseUrl, issuer) =>
    withNodes(
      stage,
      databaseUrl,
      [troubled({ ...issuer.env, PROCESSORS: 'stuck' })],
      async (node) => {
        const accounts = Array.from({ length: ACCOUNTS }, (_, index) => `a${index}`);
        const [big, ...others] = await Promise.all(
          [BIG_ACCOUNT, ...accounts].map((account) => depositor(node.url, issuer, account)),
        );
        const p99 = async () =>
          p99Of(await atRate(200, seconds, (index) => others[index % ACCOUNTS]()));
        await p99();
        const quietMs = await p99();

        const api = clientOf(node.url, await issuer.as('troublemaker'));
        const [busyMs, , hangs] = await Promise.all([
          p99(),
          atRate(20, seconds, big),
          atRate(10, seconds, (index) => api.post(`/hangs/${index}`)),
          atRate(10, seconds, (index) => api.post(`/jobs/${index}`)),
        ]);
        const [{ stuck }] = await runSql<{ stuck: number }>(
          databaseUrl,
          `select count(*)::int as stuck from bank.scheduled_messages where name = 'Proceed'`,
        );
        if (hangs.some(({ status }) => status !== 503) || stuck < 10 * seconds)
          throw new Error(`The trouble did not happen: only ${stuck} sagas are stuck.`);
        // A graceful stop would wait for the hung handlers.
        node.signal('SIGKILL');
        return { quietMs, busyMs };
      },
    ),
  );
}
