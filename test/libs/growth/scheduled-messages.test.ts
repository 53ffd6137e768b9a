import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { writeChanges } from '../../../libs/scheduling/changes.ts';
import { measureBacklog } from '../../../libs/scheduling/gauges.ts';
import { advanceQueues } from '../../../libs/scheduling/ordering.ts';
import { QueueReader } from '../../../libs/scheduling/queue-reader.ts';
import { startTestService } from '../../support/service.ts';
import { session } from '../service/fixtures/checks.ts';
import { buffersRead } from './fixtures/buffers.ts';

const HOUR_AGO = `now() - interval '1 hour'`;
const ONE = `'one'`;
const scope = { kind: 'entity', type: 'Thing', id: 'one' };
const idle = { claimTimeoutMs: 600_000, node: 'node', release: 'ours', atOnce: 8 };
const idsOf = ({ messages }) => messages.map((message) => message.scope.id);

async function withTable() {
  const service = await startTestService({}, { env: { PROCESSORS: 'none' } });
  const { database, databaseUrl } = service;
  const run = (text) =>
    database.pool.transaction(async (execute) => (await execute(text)).rows, 60_000);
  // Nothing but the test may clear dead entries away, or change the statistics.
  await run('alter table scheduled_messages set (autovacuum_enabled = false)');
  let pool = database.pool;
  const reader = new QueueReader({ pool: { transaction: (work) => pool.transaction(work) } });
  const claim = (how, demand = {}) => reader[how]({ ...idle, inHand: [], finished: [], ...demand });

  /** Every value is SQL, in which `n` counts the rows. */
  const add = (count, columns = {}) => {
    const row = {
      ...{ id: 'gen_random_uuid()', kind: `'deadline'`, name: `'Due'`, version: 1 },
      ...{ payload: `'{}'`, metadata: `'{}'`, scope_kind: `'entity'`, scope_type: `'Thing'` },
      ...{ scope_id: 'n', due_at: HOUR_AGO, claimable_at: columns.due_at ?? HOUR_AGO },
      ...columns,
    };
    return run(`insert into scheduled_messages (${Object.keys(row).join()})
      select ${Object.values(row).join()} from generate_series(1, ${count}) n`);
  };

  async function measure(work) {
    let result;
    const buffers = await buffersRead(database, async (measured) => {
      pool = measured.pool;
      result = await work(pool.write);
    });
    pool = database.pool;
    return { result, buffers };
  }

  const holdSnapshot = () =>
    session(databaseUrl, 'begin isolation level repeatable read; select from test.events');
  const analyze = () => run('analyze scheduled_messages');
  return { service, run, add, claim, measure, holdSnapshot, analyze };
}

describe('a claim', () => {
  it('takes the deadlines of one scope in order, also those that another release has left', async () => {
    const { add, claim, run } = await withTable();
    const left = { claimable_at: `'9999-12-31'`, left_by: `'theirs'`, offered_at: 'now()' };
    await add(3, { ...left, scope_id: ONE });
    expect((await claim('rescan')).messages).toMatchObject([{ number: 1 }]);
    expect((await claim('rescan')).messages).toEqual([]);
    await run('delete from scheduled_messages where number = 1');
    expect((await claim('rescan')).messages).toMatchObject([{ number: 2 }]);
  });

  it('steps over a bounded number of one entity’s due deadlines, and gets past them', async () => {
    const { add, claim, measure, analyze, run } = await withTable();
    await add(3000, { scope_id: ONE });
    await add(1, { scope_id: `'other'` });
    await analyze();
    const first = await measure(() => claim('rescan'));
    expect(first.buffers).toBeLessThan(2500);
    expect(idsOf(first.result)).toEqual(['one']);

    const later = [];
    for (let round = 0; round < 6; round++) later.push(...idsOf(await claim('resume')));
    expect(later).toEqual(['other']);

    await run('delete from scheduled_messages where number = 1');
    const next = await measure(() => claim('resume', { finished: [{ scope }] }));
    expect(next.result.messages).toMatchObject([{ number: 2 }]);
    expect(next.buffers).toBeLessThan(150);
  });

  it.each([
    ['not due', { due_at: `now() + interval '1 day'` }],
    ['stuck', { claimable_at: 'null', tries: 10 }],
    ['left to another release', { claimable_at: `'9999-12-31'`, left_by: `'ours'` }],
  ])('does not read the deadlines of its entity that are %s', async (_, columns) => {
    const { add, claim, measure, analyze } = await withTable();
    await add(10_000, { scope_id: ONE, ...columns });
    await add(1, { scope_id: ONE });
    await analyze();
    const { result, buffers } = await measure(() => claim('rescan'));
    expect(result.messages).toMatchObject([{ number: 10_001 }]);
    expect(buffers).toBeLessThan(150);
  });

  it('does not step over what was delivered while an old snapshot is held', async () => {
    const { add, claim, measure, run, holdSnapshot } = await withTable();
    await add(10_000);
    await claim('rescan');
    await holdSnapshot();
    await run('delete from scheduled_messages');
    await claim('resume');
    await add(1, { scope_id: `'new'`, due_at: 'now()' });
    const { result, buffers } = await measure(() => claim('resume'));
    expect(idsOf(result)).toEqual(['new']);
    expect(buffers).toBeLessThan(150);
  });

  it('finds by a rescan what turns up behind its cursor, and rests after two slow ones', async () => {
    const { add, service } = await withTable();
    let now = 0;
    const clock = vi.spyOn(performance, 'now').mockImplementation(() => now);
    onTestFinished(() => clock.mockRestore());
    const transaction = (work) =>
      service.database.pool.transaction(work).finally(() => (now += 100));
    const reader = new QueueReader({ pool: { transaction } });
    const read = () => reader.read({ ...idle, inHand: [], finished: [] });
    await read();
    await add(1);
    expect(idsOf(await read())).toEqual(['1']);
    await add(1, { scope_id: `'late'` });
    now += 700;
    expect(await read()).toEqual({ messages: [], againInMs: 100, quietMs: 0 });
    now += 100;
    expect(idsOf(await read())).toEqual(['late']);
  });

  it('reads nothing of a queue that has its fill, and takes a quarter for each other', async () => {
    const { add, claim, measure } = await withTable();
    await add(100);
    const inHand = (await claim('rescan')).messages;
    expect(inHand).toHaveLength(8);
    expect((await measure(() => claim('resume', { inHand }))).buffers).toBeLessThan(60);
    await add(5, { name: `'Other'`, scope_id: '-n' });
    await add(5, { scope_type: `'Gadget'` });
    const { messages } = await claim('rescan', { inHand });
    expect(messages.map(({ queue }) => queue)).toEqual([
      'Other Thing',
      'Other Thing',
      'Due Gadget',
      'Due Gadget',
    ]);
  });

  it('takes a message once that is both due and offered, as after an older node’s retry', async () => {
    const { add, claim } = await withTable();
    await add(1, { left_by: `'theirs'`, offered_at: `now() - interval '2 hours'` });
    expect(idsOf(await claim('rescan'))).toEqual(['1']);
  });

  it('takes large messages up to 8 MiB, and then one of each other queue', async () => {
    const { add, claim } = await withTable();
    const payload = `to_json(repeat('x', 1024 * 1024))`;
    await add(12, { payload });
    const inHand = (await claim('rescan', { atOnce: 64 })).messages;
    expect(inHand.length).toBe(8);
    await add(2, { payload, name: `'Other'`, scope_id: '-n' });
    const { messages } = await claim('rescan', { atOnce: 64, inHand });
    expect(messages.map(({ name }) => name)).toEqual(['Other']);
  });
});

it('cancels by name without reading the scope’s other messages, or the name’s other scopes', async () => {
  const { add, measure, analyze, run } = await withTable();
  await add(5000, { scope_id: ONE, name: `'Kept'` });
  await add(5000);
  await add(1, { scope_id: ONE });
  await analyze();
  const cancel = { scope_kind: 'entity', scope_type: 'Thing', scope_id: 'one', name: 'Due' };
  expect((await measure((execute) => writeChanges(execute, [{ cancel }]))).buffers).toBeLessThan(
    60,
  );
  expect(await run('select max(number), count(*) from scheduled_messages')).toEqual([
    { max: 10_000, count: 10_000 },
  ]);
});

it('lets a saga’s next command go without reading the commands of another', async () => {
  const { add, measure, analyze, run } = await withTable();
  const queued = { kind: `'saga-command'`, scope_kind: `'saga'`, claimable_at: `'infinity'` };
  await add(10_000, { ...queued, scope_id: ONE });
  await add(2, { ...queued, scope_id: `'other'` });
  await analyze();
  expect((await measure((execute) => advanceQueues(execute, ['other']))).buffers).toBeLessThan(100);
  expect(await run('select number from scheduled_messages where claimable_at <= now()')).toEqual([
    { number: 10_001 },
  ]);
});

it('queues a saga’s command at the time of the statement, however old its transaction is', async () => {
  const { add, service } = await withTable();
  await add(1, { kind: `'saga-command'`, scope_kind: `'saga'`, claimable_at: `'infinity'` });
  const { rows } = await service.database.pool.transaction(async (execute) => {
    const before = await execute('select clock_timestamp()::text as at');
    await advanceQueues(execute, ['1']);
    const text = `select number from scheduled_messages
      where claimable_at between $1 and clock_timestamp()`;
    return execute(text, [before.rows[0].at]);
  });
  expect(rows).toEqual([{ number: 1 }]);
});

it('counts a few messages exactly beside many, which it estimates', async () => {
  const { add, measure, analyze } = await withTable();
  await add(30_000, { due_at: `now() + interval '1 day'` });
  await add(2, { claimable_at: 'null' });
  await add(1, { claimable_at: `'9999-12-31'`, left_by: `'ours'` });
  const backlog = () => measure((execute) => measureBacklog(execute, 'ours'));
  expect((await backlog()).buffers).toBeLessThan(350);
  await analyze();
  const { result, buffers } = await backlog();
  expect(buffers).toBeLessThan(350);
  expect(result.counts.stuck).toBe(3);
  expect(result.counts.waiting / 30_000).toBeCloseTo(1, 1);
  expect(result.overdueSeconds.deadline).toBeGreaterThanOrEqual(3600);
  expect(result.overdueSeconds.other).toBe(0);
});

it('lists large messages a few to a page, and misses none', async () => {
  const { add, service } = await withTable();
  await add(6, { payload: `to_json(repeat('x', 1024 * 1024))` });
  const first = await service.scheduler.page();
  const second = await service.scheduler.page({ after: first.next });
  expect([first.items.length, second.items.length, second.next]).toEqual([4, 2, null]);
  const listed = await service.scheduler.list({ limit: 5 });
  expect(listed.map(({ number }) => number)).toEqual([1, 2, 3, 4, 5]);
  expect((await service.scheduler.list({ limit: Number.MAX_SAFE_INTEGER })).length).toBe(6);
});
