import pg from 'pg';
import { describe, expect, it, onTestFinished } from 'vitest';
import { bank } from '../../apps/bank/service.ts';
import { clientOf } from '../support/http.ts';
import { runSql } from '../support/postgres.ts';
import { startProcess } from '../support/process.ts';
import { freshDatabase, startTestService } from '../support/service.ts';
import { until } from '../support/until.ts';
import { bankWithAccount, tally, verdict } from './fixtures/accounts.ts';

const times = (length, make) => Array.from({ length }, (_, index) => make(index));

// These tests are about who wins, however slow the machine is.
const patient = { PROCESSORS: 'none', HANDLER_TIMEOUT_MS: '50000', STATEMENT_TIMEOUT_MS: '50000' };

describe('16 racers on two processes', () => {
  it('give a username exactly one owner', { timeout: 180_000 }, async () => {
    const DATABASE_URL = await freshDatabase();
    const apis = await Promise.all(
      times(2, async () => {
        const env = { ...patient, DATABASE_URL, LOG_LEVEL: 'error' };
        const node = await startProcess('apps/bank/main.ts', { env });
        onTestFinished(() => node.stop());
        return clientOf(node.url);
      }),
    );
    const register = (username, racer) =>
      apis[racer % 2].post('/customers', {
        username: racer % 3 ? username : username.toUpperCase(),
      });
    const expectOneOwner = async (username, racing) => {
      expect(tally(await Promise.all(racing))).toEqual({ 201: 1, '409 username-taken': 15 });
      const owners = 'select from bank.event_tags where tag = $1';
      expect(await runSql(DATABASE_URL, owners, [`username:${username}`])).toHaveLength(1);
    };

    for (const username of times(5, (round) => `together${round}`)) {
      await expectOneOwner(
        username,
        times(16, (racer) => register(username, racer)),
      );
    }

    // Staggered: each starts a round trip after the last, so some read while another commits.
    for (const username of times(5, (round) => `staggered${round}`)) {
      const racing = [];
      for (let racer = 0; racer < 16; racer++) {
        racing.push(register(username, racer));
        await apis[racer % 2].get('/no-such-route');
      }
      await expectOneOwner(username, racing);
    }

    // Held: both processes have found the name free before either may append.
    const holder = new pg.Client(DATABASE_URL);
    await holder.connect();
    onTestFinished(() => holder.end());
    await holder.query('begin; lock table bank.events in exclusive mode');
    const racing = times(16, (racer) => register('held', racer));
    const waiting = `select distinct pid from pg_locks where not granted
      and database = (select oid from pg_database where datname = current_database())`;
    await until(async () => (await holder.query(waiting)).rowCount >= 2);
    await holder.query('commit');
    await expectOneOwner('held', racing);
  });
});

describe('two nodes', () => {
  async function twoApis() {
    const one = await bankWithAccount(patient);
    const env = { ...patient, DATABASE_URL: one.databaseUrl };
    return [one.api, (await startTestService(bank, { env })).api];
  }

  it('never refuse a withdrawal of what the other has just deposited', async () => {
    const apis = await twoApis();
    for (let round = 0; round < 20; round++) {
      const [here, there] = round % 4 < 2 ? apis : apis.toReversed();
      await here.post('/accounts/a1/deposits', { amount: 10 });
      const withdrawn = await there.post('/accounts/a1/withdrawals', { amount: 10 });
      expect([verdict(withdrawn), withdrawn.body.balance]).toEqual(['200', 0]);
    }
  });

  it('fail no command on one hot account, and lose none', async () => {
    const apis = await twoApis();
    const answers = [];
    await Promise.all(
      times(16, async (client) => {
        for (let count = 0; count < 15; count++) {
          answers.push(await apis[client % 2].post('/accounts/a1/deposits', { amount: 1 }));
        }
      }),
    );
    expect(tally(answers)).toEqual({ 200: 240 });
    const balances = answers.map(({ body }) => body.balance).sort((a, b) => a - b);
    expect(balances).toEqual(times(240, (index) => index + 1));
  });

  it('pay out no more than an account holds', async () => {
    const apis = await twoApis();
    await apis[0].post('/accounts/a1/deposits', { amount: 50 });
    const racing = times(16, (i) => apis[i % 2].post('/accounts/a1/withdrawals', { amount: 10 }));
    expect(tally(await Promise.all(racing))).toEqual({ 200: 5, '422 insufficient-funds': 11 });
  });

  it('open no more than ten accounts for a customer', async () => {
    const apis = await twoApis();
    const account = { customerId: 'c1', kind: 'savings' };
    const racing = times(16, (racer) => apis[racer % 2].post('/accounts', account));
    expect(tally(await Promise.all(racing))).toEqual({ 201: 9, '422 account-limit-reached': 7 });
  });
});
