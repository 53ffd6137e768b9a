import { defineEvent } from '#messaging';
import { defineProjection, withDeadLetters } from '#processors';
import { projectionFixture } from '#testing';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { verifyService } from '../../../libs/service/verify.ts';
import { runSql } from '../../support/postgres.ts';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';

const Paid = defineEvent('Paid', {
  schema: z.object({ from: z.string(), to: z.string(), amount: z.int(), day: z.iso.date() }),
  tags: ({ from }) => ({ payer: from }),
});
const Forgotten = defineEvent('Forgotten', { schema: z.object({ days: z.array(z.iso.date()) }) });

const debts = defineProjection('debts', {
  row: z.object({ person: z.string(), balance: z.int() }),
  key: 'person',
  initial: { balance: 0 },
})
  .on(Paid, (row, { amount }) => add(row, -amount), { key: ({ from }) => from })
  .on(Paid, (row, { amount }) => add(row, amount), { key: ({ to }) => to });

/** Whoever is even has no row. */
function add(row, amount) {
  return row.balance + amount === 0 ? null : { ...row, balance: row.balance + amount };
}

const dailyTotals = defineProjection('daily-totals', {
  row: z.object({ day: z.iso.date(), total: z.int() }),
  key: 'day',
  initial: { total: 0 },
})
  .on(Paid, (row, { amount }) => ({ ...row, total: row.total + amount }), { key: ({ day }) => day })
  .deletedBy(Forgotten, { key: ({ days }) => days });

const paid = (from, to, amount, day = '2026-01-01') => Paid({ from, to, amount, day });

describe('the fixture', () => {
  const given = projectionFixture(debts);

  it('changes both sides of a payment, and removes a row', () => {
    given(paid('ann', 'bob', 5), paid('bob', 'cy', 5)).expect([
      { person: 'cy', balance: 5 },
      { person: 'ann', balance: -5 },
    ]);
  });

  it('runs every fold of an event that names one row twice, also after one has removed it', () => {
    given(paid('ann', 'bob', 5), paid('bob', 'bob', 5)).expect([
      { person: 'ann', balance: -5 },
      { person: 'bob', balance: 5 },
    ]);
  });

  it('does not change a row with the event that makes it', () => {
    const counts = defineProjection('counts', {
      row: z.object({ person: z.string(), n: z.int() }),
      key: 'person',
    })
      .createdBy(Paid, () => ({ n: 1 }), { key: ({ from }) => from })
      .on(Paid, (row) => ({ ...row, n: row.n + 1 }), { key: ({ from }) => from })
      .on(Paid, (row) => ({ ...row, n: row.n + 10 }), { key: ({ to }) => to });
    projectionFixture(counts)(paid('ann', 'bob', 1), paid('ann', 'ann', 1)).expect([
      { person: 'ann', n: 12 },
    ]);
  });

  it('fails with the difference, by key', () => {
    const { expect: expectRows } = given(paid('ann', 'bob', 5));
    expect(() =>
      expectRows([
        { person: 'ann', balance: -5 },
        { person: 'bob', balance: 6 },
      ]),
    ).toThrow(/bob: \{\n\+ +balance: 5,\n- +balance: 6/);
    expect(() => expectRows([])).toThrow('ann');
  });

  it('fails on a row that does not fit its schema', () => {
    const halves = dailyTotals.on(Paid, (row) => ({ ...row, total: 0.5 }), {
      key: ({ day }) => day,
    });
    expect(() => projectionFixture(halves)(paid('ann', 'bob', 5))).toThrow('total');
  });
});

const feature = { processors: [withDeadLetters(debts), dailyTotals] };

async function faultsOf({ databaseUrl }) {
  const faults = [];
  const finding = async ({ level, place }) => void (level === 'fault' && faults.push(place));
  await verifyService(
    { name: 'test', features: [feature] },
    { DATABASE_URL: databaseUrl },
    { progress() {}, finding },
  );
  return faults;
}

it('stores the rows that plain sums give, which verify confirms and a rebuild restores', async () => {
  const person = fc.constantFrom(...'abcdefg');
  const day = fc.constantFrom('2026-01-01', '2026-01-02', '2026-01-03');
  const payments = fc.sample(fc.tuple(person, person, fc.integer({ min: 1, max: 2 }), day), {
    seed: 16,
    numRuns: 400,
  });
  const service = await startTestService(feature);
  for (let at = 0; at < 400; at += 20)
    await service.store.append(payments.slice(at, at + 20).map((one) => paid(...one)));
  const { position } = await service.store.append([
    Forgotten({ days: ['2026-01-01', '2026-01-03', '2030-01-01'] }),
  ]);
  await service.processors.progress.waitFor(['debts', 'daily-totals'], position);
  const sum = (valueOf) => payments.reduce((total, one) => total + valueOf(one), 0);
  const balances = [...'abcdefg']
    .map((name) => ({
      person: name,
      balance: sum(([from, to, amount]) => amount * ((to === name) - (from === name))),
    }))
    .filter(({ balance }) => balance !== 0);
  const sql = (text) => runSql(service.databaseUrl, text);
  const stored = () => sql('select person, balance::int from test.debts order by 1');
  expect(await stored()).toEqual(balances);
  expect(await sql('select day, total::int from test.daily_totals')).toEqual([
    { day: '2026-01-02', total: sum(([, , amount, day]) => amount * (day === '2026-01-02')) },
  ]);
  expect(await faultsOf(service)).toEqual([]);

  await sql(`delete from test.daily_totals; insert into test.debts values ('ghost', 1, 1)`);
  expect(await faultsOf(service)).toEqual([
    'projection debts, row "ghost"',
    'projection daily-totals, row "2026-01-02"',
  ]);
  const control = service.processors.control('debts');
  await expect(control.reset({ to: { position: 5 } })).rejects.toThrow('Rebuild it');
  await control.rebuild();
  await until(async () => !(await control.status()).rebuilding);
  expect(await stored()).toEqual(balances);
});

it('stops every segment before an event that cannot be read, since any row may need it', async () => {
  const idle = await startTestService(feature, { env: { PROCESSORS: 'none' } });
  await idle.store.append([paid('a', 'b', 1), paid('c', 'd', 2), paid('d', 'e', 4)]);
  const setAmount = (json) =>
    runSql(
      idle.databaseUrl,
      `update test.events set payload = jsonb_set(payload::jsonb, '{amount}', '${json}') where position = 2`,
    );
  await setAmount('"two"');
  const stuck = await startTestService(feature, { env: { DATABASE_URL: idle.databaseUrl } });
  const failing = { position: 1, error: expect.stringContaining('amount') };
  await until(async () =>
    expect(await stuck.processors.control('debts').status()).toMatchObject({
      deadLetters: 0,
      segments: Array(4).fill(failing),
    }),
  );
  await stuck.stop();
  await setAmount('2');
  const mended = await startTestService(feature, { env: { DATABASE_URL: idle.databaseUrl } });
  await mended.processors.progress.waitFor(['debts'], 3);
  expect(
    await runSql(idle.databaseUrl, `select balance::int from test.debts where person = 'd'`),
  ).toEqual([{ balance: -2 }]);
});

it('needs a key for each fold, if it has no tag', () => {
  expect(() => debts.on(Forgotten, (row) => row)).toThrow('each of its folds needs a key');
});
