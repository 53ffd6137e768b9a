import { expect, it, onTestFinished } from 'vitest';
import { bank } from '../../apps/bank/service.ts';
import { clientOf } from '../support/http.ts';
import { startIssuer } from '../support/issuer.ts';
import { runSql } from '../support/postgres.ts';
import { startProcess } from '../support/process.ts';
import { freshDatabase, startTestService } from '../support/service.ts';
import { until } from '../support/until.ts';

const after = ({ headers }) => ({ 'min-event-position': headers['event-position'] });

it('lists a customer’s open accounts, by kind and in any order, to that customer alone', async () => {
  const issuer = await startIssuer();
  const service = await startTestService(bank, { env: issuer.env });
  const api = clientOf(service.url, await issuer.as('ann'));
  await api.post('/customers', { customerId: 'ann', username: 'Ann' });
  for (const [accountId, kind, amount] of [
    ['a', 'checking', 30],
    ['b', 'savings', 10],
    ['c', 'savings', 30],
    ['d', 'savings', 0],
  ]) {
    await api.post('/accounts', { accountId, customerId: 'ann', kind });
    if (amount > 0) await api.post(`/accounts/${accountId}/deposits`, { amount });
  }
  const caughtUp = after(await api.delete('/accounts/d'));
  const list = async (query) => (await api.get(`/customers/ann/accounts?${query}`, caughtUp)).body;
  const idsOf = ({ items }) => items.map(({ accountId }) => accountId).join('');

  expect(await list('kind=checking')).toEqual({
    items: [(await api.get('/accounts/a')).body],
    next: null,
  });
  expect(
    [await list(''), await list('sort=-accountId'), await list('sort=balance')].map(idsOf),
  ).toEqual(['abc', 'cba', 'bac']);
  const first = await list('sort=-balance&limit=2');
  const second = await list(`sort=-balance&limit=2&after=${first.next}`);
  expect([idsOf(first), idsOf(second), second.next]).toEqual(['ca', 'b', null]);
  expect((await service.api.get('/customers/ann/accounts', await issuer.as('bob'))).status).toBe(
    403,
  );
});

it(
  'finishes a rebuild whose node is killed again and again, and answers every read',
  { timeout: 180_000 },
  async () => {
    const DATABASE_URL = await freshDatabase();
    const env = { DATABASE_URL, CLAIM_TIMEOUT_MS: '2000' };
    const reader = await startTestService(bank, { env: { ...env, PROCESSORS: 'none' } });
    async function startWorker() {
      const worker = await startProcess('apps/bank/main.ts', {
        env: { ...env, PROCESSORS: 'account-summaries' },
      });
      const kill = () => (worker.signal('SIGKILL'), worker.exited);
      onTestFinished(kill);
      return kill;
    }
    await reader.api.post('/customers', { customerId: 'ann', username: 'Ann' });
    await reader.api.post('/accounts', { accountId: 'a', customerId: 'ann', kind: 'checking' });
    await runSql(
      DATABASE_URL,
      `insert into bank.events (position, id, time, version, type, tags, metadata, payload)
     select head + n, gen_random_uuid(), now(), 1, 'MoneyDeposited', '{account:a}', '{}', '{"accountId":"a","amount":1}'
     from generate_series(1, 100000) n, (select max(position) as head from bank.events) log`,
    );
    const status = async () => (await reader.admin.get('/admin/processors/account-summaries')).body;
    let kill = await startWorker();
    await until(async () => (await status()).lag === 0);
    await runSql(DATABASE_URL, 'update bank.account_summaries set version = 0');
    await reader.admin.post('/admin/processors/account-summaries/rebuild');

    async function readsUntil(check) {
      const balances = new Set();
      await until(async () => {
        balances.add((await reader.api.get('/accounts/a')).body.balance);
        return check(await status());
      });
      expect([...balances]).toEqual([100_000]);
    }
    for (const progress of [0, 0.5]) {
      await readsUntil(({ rebuildProgress }) => (rebuildProgress ?? 1) > progress);
      await kill();
      kill = await startWorker();
    }
    await readsUntil(({ rebuilding }) => !rebuilding);
    expect((await reader.api.get('/accounts/a')).body).toMatchObject({
      balance: 100_000,
      version: 100_001,
    });
  },
);
