import { expect, it } from 'vitest';
import { runSql } from '../../support/postgres.ts';
import { freshDatabase, startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import {
  expectWorking,
  follow,
  proxiedDatabase,
  session,
  untilBlocked,
} from './fixtures/checks.ts';
import { jars } from './fixtures/jars.ts';

const others =
  'from pg_stat_activity where datname = current_database() and pid <> pg_backend_pid()';
const unavailable = { status: 503, headers: { 'retry-after': '1' } };
const countCoins = async (url) =>
  (await runSql(url, `select from jars.events where type = 'CoinAdded'`)).length;

it.each(['refuse', 'swallow'])(
  'answers 503 while the network would %s everything, and recovers',
  async (mode) => {
    const { direct, proxy } = await proxiedDatabase();
    // No handler times out within this test: the answers come from the database's own timeouts.
    const timeouts = {
      STATEMENT_TIMEOUT_MS: '1500',
      CONNECT_TIMEOUT_MS: '1500',
      HANDLER_TIMEOUT_MS: '100000',
    };
    const service = await startTestService(jars, { env: { DATABASE_URL: proxy.url, ...timeouts } });
    const { api, admin } = service;
    await expectWorking(service, 1);

    proxy.mode = mode;
    if (mode === 'refuse') proxy.cut();
    const answers = await Promise.all([
      api.post('/jars/a/coins'),
      api.post('/jars/a/coins'),
      api.post('/jars/b/coins', { lock: 1 }),
      api.get('/jars/a'),
      admin.get('/health/ready'),
    ]);
    for (const answer of answers) expect(answer).toMatchObject(unavailable);
    expect([
      (await admin.get('/health/live')).status,
      (await admin.get('/metrics')).status,
    ]).toEqual([200, 200]);

    proxy.mode = 'pass';
    await until(async () => (await admin.get('/health/ready')).status === 200);
    await expectWorking(service, 2);
    expect(await countCoins(direct)).toBe(2);
  },
);

it.each([
  ['a group commit', {}, 'append_events'],
  ['a transaction with SQL', { lock: 1 }, 'commit\0'],
])('says outcome-unknown when cut off during %s, and tells the repeat', async (_, body, last) => {
  const { direct, proxy } = await proxiedDatabase();
  const { api } = await startTestService(jars, {
    env: { DATABASE_URL: proxy.url, PROCESSORS: 'none' },
  });
  // With the store's lock taken, the append waits on the server while its connection is cut.
  const blocker = await session(
    direct,
    'begin; set local search_path = jars; select lock_events()',
  );
  const key = { 'idempotency-key': 'once' };
  const answer = api.post('/jars/a/coins', body, key);
  await untilBlocked(direct);
  if (last === 'append_events') proxy.cut();
  else proxy.cutAfter = (sent) => sent.includes(last);
  await blocker.query('commit');
  expect(await answer).toMatchObject({ ...unavailable, body: { code: 'outcome-unknown' } });
  proxy.cutAfter = undefined;

  const repeat = await until(async () => {
    const again = await api.post('/jars/a/coins', body, key);
    return again.status !== 503 && again;
  });
  expect(repeat).toMatchObject({ body: { coins: 1 }, headers: { 'event-position': '2' } });
  expect(await countCoins(direct)).toBe(1);
});

it('outlives the end of its backends, idle and in mid-transaction', async () => {
  const service = await startTestService(jars);
  const url = service.databaseUrl;
  await expectWorking(service, 1);
  await runSql(url, `select pg_terminate_backend(pid) ${others}`);
  await expectWorking(service, 2);

  await session(url, 'select pg_advisory_lock(1)');
  const answer = service.api.post('/jars/a/coins', { lock: 1 });
  await untilBlocked(url);
  await runSql(url, `select pg_terminate_backend(pid) ${others} and wait_event = 'advisory'`);
  expect(await answer).toMatchObject({ ...unavailable, body: { code: 'unavailable' } });
  await expectWorking(service, 3);
});

it('catches up on one quiet append after its listening connections are killed', async () => {
  const { direct, proxy } = await proxiedDatabase();
  const node = (DATABASE_URL, PROCESSORS) =>
    startTestService(jars, { env: { DATABASE_URL, PROCESSORS } });
  const writer = await node(direct, 'none');
  const [reader] = [await node(proxy.url, 'none'), await node(proxy.url, 'all')];
  await expectWorking(writer, 1);
  const stream = await follow(reader);

  let attempts = 0;
  proxy.cutAfter = (sent) => sent.includes('listen ') && ++attempts > 0;
  const listeners = `${others} and (query = '' or query ~ '^listen|pg_notify') and state = 'idle'`;
  await runSql(direct, `select pg_terminate_backend(pid) ${listeners}`);
  await until(() => attempts >= 2);
  await until(
    async () =>
      (await writer.api.post('/jars/a/coins', {}, { 'idempotency-key': 'k' })).status === 200,
  );
  await until(() => stream.text.includes('"coins":2'));
});

it('is not held up by long transactions of others', async () => {
  const service = await startTestService(jars);
  await session(
    service.databaseUrl,
    'begin isolation level repeatable read; select from jars.events, jars.jars',
  );
  await session(service.databaseUrl, 'begin; create table report as select 1');
  for (const coins of [1, 2, 3]) await expectWorking(service, coins);
});

it('answers 503 while the log is locked, and then carries on', async () => {
  const service = await startTestService(jars, { env: { STATEMENT_TIMEOUT_MS: '1500' } });
  const maintenance = await session(service.databaseUrl, 'begin; lock table jars.events');
  expect(await service.api.post('/jars/a/coins')).toMatchObject({
    ...unavailable,
    body: { code: 'unavailable' },
  });
  await maintenance.query('commit');
  await expectWorking(service, 1);
});

it('decides rightly on two nodes whatever the defaults of the database', async () => {
  const DATABASE_URL = await freshDatabase();
  const defaults = [
    `default_transaction_isolation = 'repeatable read'`,
    'synchronous_commit = off',
    `datestyle = 'SQL, DMY'`,
    `timezone = 'Asia/Kathmandu'`,
    `search_path = 'elsewhere'`,
    `intervalstyle = 'iso_8601'`,
    `bytea_output = 'escape'`,
    'standard_conforming_strings = off',
  ];
  const name = new URL(DATABASE_URL).pathname.slice(1);
  await runSql(DATABASE_URL, defaults.map((one) => `alter database ${name} set ${one}`).join(';'));
  const nodes = await Promise.all(
    [1, 2].map(() => startTestService(jars, { env: { DATABASE_URL } })),
  );
  const answers = await Promise.all(
    Array.from({ length: 20 }, (_, index) => nodes[index % 2].api.post('/jars/a/coins')),
  );
  expect(answers.map(({ body }) => body.coins).sort((a, b) => a - b)).toEqual(
    answers.map((_, index) => index + 1),
  );
  await expectWorking(nodes[0], 21);
  const [event] = (await nodes[1].admin.get('/admin/events?limit=1')).body.items;
  expect(Math.abs(Date.parse(event.at) - Date.now())).toBeLessThan(600_000);
});
