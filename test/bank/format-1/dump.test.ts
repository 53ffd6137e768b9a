import { expect, it, onTestFinished } from 'vitest';
import { bank } from '../../../apps/bank/service.ts';
import { runSql } from '../../support/postgres.ts';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { startWebhook } from '../chaos/cluster/webhook.ts';
import { after, verdict } from '../fixtures/accounts.ts';
import { restoredDump } from './dump.ts';

async function start(env = {}) {
  const DATABASE_URL = await restoredDump();
  return startTestService(bank, { env: { DATABASE_URL, ...env } });
}

it('keeps every value of every row through the migrations', async () => {
  const DATABASE_URL = await restoredDump();
  const tables = await runSql(
    DATABASE_URL,
    `select table_name as name, string_agg(quote_ident(column_name), ',') as columns
     from information_schema.columns
     where table_schema = 'bank' and table_name not in ('migrations', 'nodes') group by 1`,
  );
  const contents = () =>
    Promise.all(
      tables.map(({ name, columns }) =>
        runSql(DATABASE_URL, `select row(${columns})::text from bank.${name} order by 1`),
      ),
    );
  const before = await contents();
  const node = await startTestService(bank, { env: { DATABASE_URL, PROCESSORS: 'none' } });
  expect(await contents()).toEqual(before);
  expect(before.flat()).toHaveLength(96);
  expect(await node.orphans.list()).toEqual([]);
});

it('decides from its snapshot, and answers its idempotency keys as it did', async () => {
  const { api, admin } = await start();
  const deposit = (headers?) => api.post('/accounts/main/deposits', { amount: 1000 }, headers);
  expect((await deposit({ 'idempotency-key': 'deposit-2' })).body).toEqual({ balance: 2000 });
  const refusal = await api.post(
    '/accounts/main/withdrawals',
    { amount: 9000 },
    { 'idempotency-key': 'too-much' },
  );
  expect([verdict(refusal), refusal.body.details.balance]).toEqual([
    '422 insufficient-funds',
    6000,
  ]);
  expect((await deposit()).body).toEqual({ balance: 6000 });
  expect((await admin.get('/metrics')).body).toMatch(
    /^myelin_entity_load_duration_seconds_count\{(?=.*entity="Account")(?=.*source="snapshot").*\} 1$/m,
  );
});

it('takes its sagas to their ends, by an event and by a deadline, on its split segments', async () => {
  const { api, admin, databaseUrl } = await start();
  const ended = (id, status) =>
    until(async () => (await api.get(`/transfers/${id}`)).body.status === status);
  await api.post('/transfers/to-accept/acceptance');
  await ended('to-accept', 'completed');
  await runSql(
    databaseUrl,
    `update bank.scheduled_messages set claimable_at = now() where kind = 'deadline'`,
  );
  await ended('to-expire', 'expired');
  const last = after(await api.post('/accounts/spare/withdrawals', { amount: 1 }));
  expect((await api.get('/accounts/main', last)).body.balance).toBe(5200);
  expect((await api.get('/accounts/spare', last)).body.balance).toBe(129);
  for (const name of ['account-summaries', 'transfer-saga']) {
    expect((await admin.get(`/admin/processors/${name}`)).body.segments).toHaveLength(5);
  }
});

it('delivers its dead letters in order, and resumes its paused processor where it was', async () => {
  const webhook = await startWebhook();
  onTestFinished(() => webhook.close());
  const { api, admin } = await start({ WEBHOOK_URL: webhook.url });
  expect((await admin.post('/admin/processors/notifications/dead-letters/retry')).body).toEqual({
    handled: 2,
    evicted: 0,
    failed: 0,
  });
  const events = (await admin.get('/admin/events?tag=account:spare&type=MoneyDeposited')).body
    .items;
  expect(webhook.posts).toEqual(events.map(({ id }) => ({ id, subject: 'spare' })));

  expect((await admin.get('/admin/processors/statements')).body).toMatchObject({
    state: 'paused',
    lag: 1,
  });
  await admin.post('/admin/processors/statements/resume');
  const { items } = (await api.get('/accounts/main/statement', { 'min-event-position': '16' }))
    .body;
  expect(items.map(({ amount }) => amount)).toEqual([...Array(6).fill(1000), -100, -200, -700]);
  expect(items[0].note).toBe('Zürich \u0000 "€"');
});
