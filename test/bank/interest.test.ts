import { TestClock } from '#testing';
import { expect, it } from 'vitest';
import { AccountOpened, MoneyDeposited } from '../../apps/bank/accounts/events.ts';
import { bank } from '../../apps/bank/service.ts';
import { runSql } from '../support/postgres.ts';
import { startTestService } from '../support/service.ts';

it('pays each savings account its interest once a month, on two nodes and over several pages', async () => {
  const clock = new TestClock('2030-01-15');
  const { api, store, databaseUrl } = await startTestService(bank, { clock });
  await startTestService(bank, { clock, env: { DATABASE_URL: databaseUrl } });
  const ids = Array.from({ length: 600 }, (_, at) => `a${String(at).padStart(3, '0')}`);
  const kindOf = (at) => (at % 50 === 49 ? 'savings' : 'checking');
  await store.append(
    ids.map((accountId, at) => AccountOpened({ accountId, customerId: 'c1', kind: kindOf(at) })),
  );
  await store.append(
    ids
      .filter((_, at) => at % 25 === 24)
      .map((accountId) => MoneyDeposited({ accountId, amount: 1_000_000 })),
  );

  await clock.set('2030-03-15');
  const paid = await runSql(
    databaseUrl,
    `select payload->>'note' as note, time, count(*)::int from bank.events
     where payload->>'note' is not null group by 1, 2 order by 1`,
  );
  expect(paid).toEqual([
    { note: 'Interest for 2030-01', time: new Date('2030-02-01'), count: 12 },
    { note: 'Interest for 2030-02', time: new Date('2030-03-01'), count: 12 },
  ]);
  expect((await api.get('/accounts/a599')).body.balance).toBe(1_004_004);
});

it('waits for a read model that is behind when the month ends', async () => {
  const clock = new TestClock('2030-01-31');
  const { api, store, processors } = await startTestService(bank, { clock });
  const summaries = processors.control('account-summaries');
  await summaries.pause();
  await store.append([
    AccountOpened({ accountId: 'a1', customerId: 'c1', kind: 'savings' }),
    MoneyDeposited({ accountId: 'a1', amount: 500 }),
  ]);
  await expect(clock.set('2030-02-02')).rejects.toMatchObject({ code: 'read-model-behind' });
  await summaries.resume();
  await clock.set('2030-02-02');
  expect((await api.get('/accounts/a1')).body.balance).toBe(501);
});
