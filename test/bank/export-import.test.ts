import { TestClock } from '#testing';
import { expect, it } from 'vitest';
import { bank } from '../../apps/bank/service.ts';
import { ROOT } from '../support/child.ts';
import { succeed } from '../support/scratch.ts';
import { freshDatabase, startTestService } from '../support/service.ts';
import { until } from '../support/until.ts';
import { bankWithAccount } from './fixtures/accounts.ts';

it('moves through a pipe to a new database, where no transfer or notification happens again', async () => {
  const { api, databaseUrl, store } = await bankWithAccount();
  await api.post('/accounts', { accountId: 'a2', customerId: 'c1', kind: 'savings' });
  await api.post('/accounts/a1/deposits', { amount: 500 });
  await api.post('/transfers', { transferId: 't1', from: 'a1', to: 'a2', amount: 200 });
  await api.post('/transfers/t1/acceptance');
  await until(async () => (await api.get('/transfers/t1')).body.status === 'completed');

  const env = { FROM: databaseUrl, TO: await freshDatabase() };
  const myelin = `"${process.execPath}" --conditions=from-source --import tsx apps/bank/main.ts`;
  await succeed(`DATABASE_URL=$FROM ${myelin} export - | DATABASE_URL=$TO ${myelin} import -`, {
    cwd: ROOT,
    env,
  });

  const [clock, calls] = [new TestClock(), []];
  const copy = await startTestService(bank, {
    clock,
    env: { DATABASE_URL: env.TO, WEBHOOK_URL: 'https://hooks.example' },
    fetch: async (url) => (calls.push(url), new Response()),
  });
  await clock.advance(0);
  expect([await copy.store.index.head(), calls]).toEqual([await store.index.head(), []]);
  expect((await copy.api.get('/accounts/a2')).body.balance).toBe(200);
  expect((await copy.api.get('/transfers/t1')).body.status).toBe('completed');
  expect((await copy.api.post('/accounts/a1/deposits', { amount: 1 })).body).toEqual({
    balance: 301,
  });
  await until(() => calls.length === 1);
});
