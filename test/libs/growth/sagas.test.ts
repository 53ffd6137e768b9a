import { handle } from '#commands';
import { defineDeadline } from '#messaging';
import { defineSaga } from '#sagas';
import { expect, it, onTestFinished, vi } from 'vitest';
import { z } from 'zod';
import { Outcomes } from '../../../libs/event-store/outcomes.ts';
import { SagaTable } from '../../../libs/sagas/saga-table.ts';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { caughtUp, gate, Note, orders, Overdue, Paid } from '../sagas/fixtures/orders.ts';
import { Placed, publish, seenBy, sees, Shipped } from '../sagas/fixtures/orders.ts';
import { session } from '../service/fixtures/checks.ts';
import { buffersRead } from './fixtures/buffers.ts';

const each = (event, count) =>
  Array.from({ length: count }, (_, at) => event({ orderId: `${at}` }));

async function withTables(statements) {
  const service = await startTestService({ sagas: [orders()] }, { env: { PROCESSORS: 'none' } });
  await service.database.pool.transaction((execute) => execute(statements), 60_000);
  async function measure(work) {
    let result;
    const buffers = await buffersRead(service.database, async ({ pool }) => {
      result = await work(new SagaTable('orders', pool.write));
    });
    return { result, buffers };
  }
  return { ...service, measure };
}

const running = (count) => `insert into sagas (id, type, origin, version, state)
  select gen_random_uuid(), 'orders', 'orderId:' || n, 1, '{}' from generate_series(1, ${count}) n`;

function spyOn(method) {
  const spy = vi.spyOn(SagaTable.prototype, method);
  onTestFinished(() => spy.mockRestore());
  return spy.mock;
}

it('estimates the number of running sagas, if they are many', async () => {
  const { measure } = await withTables(`${running(30_000)}; analyze sagas`);
  const { result, buffers } = await measure((table) => table.count());
  expect(result / 30_000).toBeCloseTo(1, 1);
  expect(buffers).toBeLessThan(250);
});

it('finds one sequence’s saga among many that share an association', async () => {
  const { measure } = await withTables(`${running(5000)};
    insert into saga_associations select 'parcelId:all', type, id from sagas;
    analyze sagas, saga_associations`);
  const { result, buffers } = await measure((table) => table.find(['parcelId:all'], 'orderId:7'));
  expect(result).toMatchObject([{ origin: 'orderId:7' }]);
  expect(buffers).toBeLessThan(50);
});

it('reads each saga once for an event that reaches many', async () => {
  const saga = orders()
    .startedBy(
      Placed,
      'orderId',
      (_, { associate }) => (associate('parcelId', 'all'), { seen: [] }),
    )
    .on(Shipped, 'parcelId', sees('shipped'));
  const service = await startTestService({ sagas: [saga] });
  await publish(service, ...each(Placed, 20));
  await caughtUp(service);
  const finds = spyOn('find');
  await publish(service, Shipped({ parcelId: 'all' }));
  await caughtUp(service);
  expect((await seenBy(service)).flat()).toHaveLength(20);
  expect(Math.max(...finds.settledResults.map(({ value }) => value.length))).toBe(1);
});

it('looks for unreadable starts without reading other dead letters', async () => {
  const { measure } = await withTables(`
    insert into dead_sequences (processor, component, sequence, size) values ('orders', 'orders', 'a', 1);
    insert into dead_letters (sequence_id, position, type, tags, record, tries, diagnostics, replayed, unreadable)
    select id, n, case n when 9000 then 'Placed' else 'Paid' end, '{}', '{}', 1, '{}', false, true
    from dead_sequences, generate_series(1, 9000) n;
    analyze dead_letters`);
  const { result, buffers } = await measure((table) => table.sequences([], false, ['Placed']));
  expect(result.unstarted).toEqual(['a']);
  expect(buffers).toBeLessThan(50);
});

it('holds no more than 2 MiB of state for a batch, whether it starts or loads the sagas', async () => {
  const text = 'x'.repeat(500_000);
  const saga = orders({ segments: 1 })
    .startedBy(Placed, 'orderId', () => ({ seen: [text] }))
    .on(Paid, 'orderId', sees('paid'));
  const service = await startTestService({ sagas: [saga] });
  const [saves, locks] = [spyOn('save'), spyOn('lock')];
  for (const event of [Placed, Paid]) {
    await publish(service, ...each(event, 6));
    await caughtUp(service);
  }
  expect((await seenBy(service)).map((seen) => seen[1])).toEqual(Array(6).fill('paid'));
  const batches = [
    ...saves.calls.map(([rows]) => rows),
    ...locks.settledResults.map(({ value }) => value?.rows ?? []),
  ];
  expect(Math.max(...batches.map(({ length }) => length))).toBeLessThanOrEqual(4);
});

it.each([
  ['are large', () => ({ seen: ['x'.repeat(500_000)] })],
  ['return a promise', () => Promise.resolve({ seen: [] })],
])('loses no step to an interceptor that catches errors, if steps %s', async (_, start) => {
  const saga = orders({ segments: 1 }).startedBy(Placed, 'orderId', start);
  const service = await startTestService({ sagas: [saga] });
  service.processors.handlerInterceptors.add((event, next) => next(event).catch(() => undefined));
  await publish(service, ...each(Placed, 6));
  await caughtUp(service);
  expect((await seenBy(service)).length).toBe(6);
});

it('fires a deadline while two sagas hang, one of them under the same name and another', async () => {
  const Late = defineDeadline('Late', { schema: z.object({}) });
  const held = gate();
  let fired = false;
  const sagaOf = (name, start, deadlines, run) =>
    defineSaga(name, { state: z.object({}) })
      .startedBy(start, 'orderId', ({ orderId }, { schedule }) => {
        schedule(deadlines[orderId % deadlines.length], { afterMs: 0 });
        return {};
      })
      .onDeadline(Overdue, run)
      .onDeadline(Late, run);
  const sagas = [
    sagaOf('first', Placed, [Overdue({ text: '' }), Late({})], held.pass),
    sagaOf('second', Placed, [Late({})], held.pass),
    sagaOf('healthy', Paid, [Overdue({ text: '' })], () => void (fired = true)),
  ];
  const service = await startTestService({ sagas }, { env: { HANDLER_TIMEOUT_MS: '100000' } });
  onTestFinished(() => held.open());
  await publish(service, ...each(Placed, 20));
  await until(async () => {
    const { body } = await service.admin.get('/metrics');
    for (const bulkhead of ['scheduler', 'pool']) {
      for (const saga of ['first', 'second']) {
        expect(body).toMatch(new RegExp(`held\\{bulkhead="${bulkhead}",holder="${saga}"`));
      }
    }
    expect(held.arrivals()).toBeGreaterThanOrEqual(6);
  });
  await publish(service, Paid({ orderId: '0' }));
  await until(() => fired);
  expect(held.arrivals()).toBeLessThan(8);
});

it('gives up a saga’s command that hangs in an interceptor, and counts the try', async () => {
  const held = gate();
  const saga = orders().startedBy(Placed, 'orderId', (_, { send }) => {
    send(Note({ text: '' }));
    return { seen: [] };
  });
  const features = [{ sagas: [saga], commands: [handle(Note, () => ({ length: 0 }))] }];
  const service = await startTestService(
    { name: 'test', features, scheduling: { maxTries: 1 } },
    { env: { HANDLER_TIMEOUT_MS: '1000' } },
  );
  onTestFinished(() => held.open());
  service.commands.dispatchInterceptors.add((command, next) =>
    held.pass().then(() => next(command)),
  );
  await publish(service, Placed({ orderId: 'a' }));
  await until(async () =>
    expect(await service.scheduler.list()).toMatchObject([{ state: 'stuck', tries: 1 }]),
  );
});

it('purges keys at a level cost, behind live ones and while an old snapshot is held', async () => {
  const { database, databaseUrl } = await withTables(`
    insert into command_outcomes
    select n, '', '{}', 1, now() + (20000 - n * 2) * interval '1 minute' from generate_series(1, 20000) n;
    analyze command_outcomes`);
  await session(databaseUrl, 'begin isolation level repeatable read; select from test.events');
  const current = { pool: database.pool };
  const outcomes = new Outcomes(current);
  expect(await outcomes.purge(9000)).toBe(9000);
  const purge = async ({ pool }) => {
    current.pool = pool;
    expect(await outcomes.purge(5)).toBe(5);
  };
  expect(await buffersRead(database, purge)).toBeLessThan(60);
});
