import pg from 'pg';
import { expect, it, onTestFinished } from 'vitest';
import { bank } from '../../apps/bank/service.ts';
import { startTestService } from '../support/service.ts';
import { openEvents, openLines } from '../support/streams.ts';
import { until } from '../support/until.ts';

const after = ({ headers }) => ({ 'min-event-position': headers['event-position'] });
const account = { accountId: 'a', customerId: 'ann', kind: 'checking' };

async function startWithAccount() {
  const service = await startTestService(bank);
  await service.api.post('/customers', { customerId: 'ann', username: 'Ann' });
  await service.api.post('/accounts', account);
  const deposited = await service.api.post('/accounts/a/deposits', {
    amount: 50,
    note: 'one\ntwo',
  });
  return { ...service, caughtUp: after(deposited) };
}

it('follows an account, each update in the shape of its summary, until it is closed', async () => {
  const { api, url, caughtUp } = await startWithAccount();
  const client = await openEvents(`${url}/accounts/a`, caughtUp);
  await api.post('/accounts/a/withdrawals', { amount: 50 });
  await api.delete('/accounts/a');
  await client.ended;
  expect(client.events).toEqual([
    { name: 'initial', data: { ...account, balance: 50, version: 2 } },
    { name: 'update', data: { ...account, balance: 0, version: 3 } },
    { name: 'problem', data: expect.objectContaining({ code: 'deleted' }) },
  ]);
  expect((await openEvents(`${url}/accounts/a`)).response.statusCode).toBe(410);
});

it('streams the rows of a statement that its pages hold', async () => {
  const { api, url } = await startWithAccount();
  const caughtUp = after(await api.post('/accounts/a/withdrawals', { amount: 20 }));
  const first = (await api.get('/accounts/a/statement?limit=1', caughtUp)).body;
  const second = (await api.get(`/accounts/a/statement?limit=1&after=${first.next}`)).body;
  expect([first, second]).toMatchObject([
    { items: [{ amount: 50, note: 'one\ntwo' }] },
    { items: [{ amount: -20, note: null }], next: null },
  ]);
  const stream = await openLines(`${url}/accounts/a/statement`);
  expect(await stream.ended).toBe('complete');
  const rows = stream.text
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(rows).toEqual([...first.items, ...second.items]);
  expect((await openLines(`${url}/accounts/none/statement`)).response.statusCode).toBe(404);
});

it('says that a read model is behind when it does not reach the position', async () => {
  const { api } = await startWithAccount();
  const { status, headers, body } = await api.get('/accounts/a', { 'min-event-position': '99' });
  expect([status, body.code]).toEqual([503, 'read-model-behind']);
  expect(headers).toHaveProperty('retry-after');
});

it('gathers an overview, which says so when a feature does not answer in time', async () => {
  const { api, caughtUp, databaseUrl } = await startWithAccount();
  const expectOverview = (rest) =>
    until(async () => {
      const { body } = await api.get('/customers/ann/overview', caughtUp);
      const accounts = [{ ...account, balance: 50, version: 2 }];
      expect(body).toEqual({ customerId: 'ann', username: 'Ann', accounts, ...rest });
    });
  await expectOverview({ transfers: [], partial: false });
  await until(async () => (await api.get('/customers/nobody/overview')).status === 404);

  const blocker = new pg.Client(databaseUrl);
  onTestFinished(() => blocker.end());
  await blocker.connect();
  await blocker.query('begin; lock table bank.transfer_summaries');
  await expectOverview({ partial: true });
});
