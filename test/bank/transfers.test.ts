import { expect, test } from 'vitest';
import { bank } from '../../apps/bank/service.ts';
import { startTestService } from '../support/service.ts';
import { until } from '../support/until.ts';
import { after, bankWithAccount, tally, verdict } from './fixtures/accounts.ts';

/** A bank in which `a1` has 1,000 and `a2` nothing. */
async function start(env: Record<string, string> = {}) {
  const node = await bankWithAccount(env);
  const { api } = node;
  await api.post('/accounts', { accountId: 'a2', customerId: 'c1', kind: 'savings' });
  await api.post('/accounts/a1/deposits', { amount: 1000 });
  const statusOf = async (id: string) => (await api.get(`/transfers/${id}`)).body.status;
  return {
    ...node,
    statusOf,
    request: (transferId: string, more = {}) =>
      api.post('/transfers', { transferId, from: 'a1', to: 'a2', amount: 300, ...more }),
    accept: (id: string) => api.post(`/transfers/${id}/acceptance`),
    ends: (id: string, status: string) => until(async () => (await statusOf(id)) === status),
    /** As of the head of the log. */
    async balances() {
      const { head } = (await node.admin.get('/admin/events?limit=1')).body;
      const seeing = { 'min-event-position': String(head) };
      const read = async (id: string) => (await api.get(`/accounts/${id}`, seeing)).body.balance;
      return [await read('a1'), await read('a2')];
    },
  };
}

test('a transfer debits, waits a day for acceptance, and then credits', async () => {
  const { api, scheduler, accept, ends, balances } = await start();
  const requested = await api.post('/transfers', { from: 'a1', to: 'a2', amount: 300 });
  const { transferId } = requested.body;
  expect([requested.status, requested.headers.location]).toEqual([202, `/transfers/${transferId}`]);
  const shown = await api.get(`/transfers/${transferId}`, after(requested));
  expect(shown.body).toEqual({ transferId, status: 'pending' });
  const deadline = await until(
    async () => (await scheduler.list()).find(({ kind }) => kind === 'deadline') ?? false,
  );
  expect((+deadline.dueAt - +deadline.scheduledAt) / 3_600_000).toBeCloseTo(24, 1);
  expect(await balances()).toEqual([700, 0]);

  expect(tally([await accept(transferId), await accept(transferId)])).toEqual({ 202: 2 });
  await ends(transferId, 'completed');
  expect(await balances()).toEqual([700, 300]);
  expect(verdict(await accept(transferId))).toBe('202');
  expect(await scheduler.list()).toEqual([]);
});

test('a wrong request is refused', async () => {
  const { api, request, accept } = await start();
  await request('t1');
  const answers = [
    await request('t1'),
    await request('t2', { from: 'nobody' }),
    await request('t2', { to: 'nobody' }),
    await request('t2', { to: 'a1' }),
    await request('t2', { amount: 0 }),
    await request('t2', { acceptWithinMs: -1 }),
    await request('t2', { acceptWithinMs: Number.MAX_SAFE_INTEGER }),
    await accept('t2'),
    await api.get('/transfers/t2'),
  ];
  expect(answers.map(verdict)).toEqual([
    '409 already-exists',
    ...Array<string>(2).fill('404 not-found'),
    ...Array<string>(4).fill('400 invalid-request'),
    ...Array<string>(2).fill('404 not-found'),
  ]);
});

test('an expired or failed transfer costs nothing, and cannot be accepted', async () => {
  const { request, accept, ends, balances } = await start();
  await request('late', { acceptWithinMs: 1 });
  await request('large', { amount: 1001 });
  await Promise.all([ends('late', 'expired'), ends('large', 'failed')]);
  expect(await balances()).toEqual([1000, 0]);
  expect(tally([await accept('late'), await accept('large')])).toEqual({
    '409 transfer-closed': 2,
  });
});

test('the sender cannot close while money is held, and is refunded if the recipient does', async () => {
  const { api, request, accept, ends, balances } = await start();
  await request('t1', { amount: 1000 });
  await until(async () => (await balances())[0] === 0);
  expect(verdict(await api.delete('/accounts/a1'))).toBe('422 transfer-pending');
  expect(verdict(await api.delete('/accounts/a2'))).toBe('204');
  await accept('t1');
  await ends('t1', 'failed');
  expect((await balances())[0]).toBe(1000);
  expect(verdict(await request('t2'))).toBe('410 deleted');
});

test('a transfer that is accepted before any processor has run is not lost', async () => {
  const { databaseUrl, request, accept, ends, balances } = await start({ PROCESSORS: 'none' });
  await request('t1', { acceptWithinMs: 1 });
  expect(verdict(await accept('t1'))).toBe('202');
  await startTestService(bank, { env: { DATABASE_URL: databaseUrl } });
  await ends('t1', 'completed');
  expect(await balances()).toEqual([700, 300]);
});

test('acceptance that races the hold and the expiry has the one outcome that it was told', async () => {
  const { databaseUrl, request, accept, ends, balances } = await start();
  const other = await startTestService(bank, { env: { DATABASE_URL: databaseUrl } });
  // Each acceptance sets off when its transfer has come a given number of events far.
  const race = async (id: string, events: number) => {
    const { headers } = await request(id, { amount: 10, acceptWithinMs: 1 });
    const from = `/admin/events?after=${Number(headers['event-position']) - 1}&limit=1000`;
    await until(async () => {
      const { items } = (await other.admin.get(from)).body;
      return items.filter(({ payload }) => payload.transferId === id).length >= events;
    });
    const { status } = await accept(id);
    await ends(id, status === 202 ? 'completed' : 'expired');
    return status;
  };
  const statuses = await Promise.all(
    Array.from({ length: 15 }, (_, index) => race(`t${index}`, [0, 2, 2, 2, 3][index % 5])),
  );
  const paid = 10 * statuses.filter((status) => status === 202).length;
  expect(statuses).toContain(409);
  expect(await balances()).toEqual([1000 - paid, paid]);
});
