import { expect, test } from 'vitest';
import { runSql } from '../../support/postgres.ts';
import { startTestService } from '../../support/service.ts';
import { anHourLater, HOUR, startingWith } from './fixtures/deadlines.ts';
import { blocked, Cancelled, caughtUp, delivered, gate, Note, notes } from './fixtures/orders.ts';
import { noting, orders, Overdue, Paid, Placed, publish, seenBy, sees } from './fixtures/orders.ts';

test('deadlines that fell due during downtime reach their saga in order', async () => {
  const saga = startingWith(({ schedule }) => {
    for (const minutes of [5, 1, 8, 3, 2, 7, 4, 6]) {
      schedule(Overdue({ text: String(minutes) }), { afterMs: minutes * 60_000 });
    }
  }).onDeadline(Overdue, (state, { text }) => sees(text)(state));
  const before = await startTestService({ sagas: [saga] });
  await publish(before, Placed({ orderId: 'a' }));
  await caughtUp(before);
  await before.stop();
  await anHourLater(before);
  const env = { DATABASE_URL: before.databaseUrl };
  const service = await startTestService({ sagas: [saga] }, { env });
  await delivered(service);
  expect(await seenBy(service)).toEqual([['1', '2', '3', '4', '5', '6', '7', '8']]);
});

test('a saga cancels one deadline or all of a name, and its end cancels the rest', async () => {
  const saga = startingWith(({ schedule, cancel }) => {
    cancel(schedule(Overdue({ text: 'cancelled' }), { afterMs: 0 }));
    schedule(Overdue({ text: 'first' }), HOUR);
    schedule(Overdue({ text: 'second' }), { at: new Date('2100-01-01') });
    schedule(Note({ text: 'command' }), HOUR);
  })
    .on(Paid, 'orderId', (_, __, { cancelAll }) => cancelAll(Overdue))
    .on(Cancelled, 'orderId', (_, __, { end }) => end())
    .onDeadline(Overdue, sees('fired'));
  const service = await startTestService({ sagas: [saga], commands: [noting()] });
  const waiting = async () => {
    await caughtUp(service);
    const rows = await service.scheduler.list();
    return rows.map(({ payload }) => (payload as { text: string }).text).sort();
  };
  await publish(service, Placed({ orderId: 'a' }), Placed({ orderId: 'b' }));
  await publish(service, Paid({ orderId: 'a' }));
  expect(await waiting()).toEqual(['command', 'command', 'first', 'second']);
  await publish(service, Cancelled({ orderId: 'b' }));
  expect(await waiting()).toEqual(['command', 'command']);
  expect(await seenBy(service)).toEqual([[]]);
});

test('two events and a deadline at once on two nodes are handled in turn, with one ending', async () => {
  const inside = new Set<string>();
  let overlaps = 0;
  const finish = async (_: unknown, __: unknown, { sagaId, send, end }: SagaContext) => {
    if (inside.has(sagaId)) overlaps++;
    inside.add(sagaId);
    await runSql(service.databaseUrl, 'select');
    inside.delete(sagaId);
    send(Note({ text: sagaId }));
    end();
  };
  const saga = startingWith(({ schedule }) => schedule(Overdue({ text: '' }), HOUR))
    .on([Paid, Cancelled], 'orderId', finish)
    .onDeadline(Overdue, finish);
  const feature = { sagas: [saga], commands: [noting()] };
  const service = await startTestService(feature);
  const other = await startTestService(feature, { env: { DATABASE_URL: service.databaseUrl } });
  const ids = Array.from({ length: 30 }, (_, index) => ({ orderId: `order-${index}` }));
  await publish(service, ...ids.map((order) => Placed(order)));
  await caughtUp(service);
  const sagaIds = (await service.sagas.list()).map(({ id }) => id);
  await anHourLater(service);
  await Promise.all([
    publish(service, ...ids.map((order) => Paid(order))),
    publish(other, ...ids.map((order) => Cancelled(order))),
  ]);
  await caughtUp(service);
  await delivered(service);
  expect(overlaps).toBe(0);
  expect((await notes(service)).sort()).toEqual(sagaIds.sort());
});

test('an event that waits while a deadline ends its saga starts the next one', async () => {
  const slow = gate();
  let starts = 0;
  const saga = orders()
    .startedBy(Placed, 'orderId', (_, { schedule }) => {
      if (++starts === 1) schedule(Overdue({ text: '' }), { afterMs: 0 });
      return { seen: [`start ${starts}`] };
    })
    .on(Placed, 'orderId', sees('again'))
    .onDeadline(Overdue, (_, __, { end }) => slow.pass().then(end));
  const service = await startTestService({ sagas: [saga] });
  await publish(service, Placed({ orderId: 'a' }));
  await slow.reached();
  await publish(service, Placed({ orderId: 'a' }));
  await blocked(service);
  slow.open();
  await caughtUp(service);
  expect(await seenBy(service)).toEqual([['start 2']]);
});

test('a deadline that a node has claimed can still be cancelled', async () => {
  const slow = gate();
  const saga = startingWith(({ schedule }) => schedule(Overdue({ text: '' }), HOUR))
    .on(Paid, 'orderId', (_, __, { cancelAll }) => slow.pass().then(() => cancelAll(Overdue)))
    .onDeadline(Overdue, sees('fired'));
  const service = await startTestService({ sagas: [saga] });
  await publish(service, Placed({ orderId: 'a' }));
  await caughtUp(service);
  await publish(service, Paid({ orderId: 'a' }));
  await slow.reached();
  await anHourLater(service);
  await blocked(service);
  slow.open();
  await caughtUp(service);
  await service.scheduler.stop();
  expect(await service.scheduler.list()).toEqual([]);
  expect(await seenBy(service)).toEqual([[]]);
});

test('cancelling a deadline that has fired, or that never was, does nothing', async () => {
  let id = '';
  const saga = startingWith(
    ({ schedule }) => (id = schedule(Overdue({ text: '' }), { afterMs: 0 })),
  )
    .onDeadline(Overdue, sees('fired'))
    .on(Paid, 'orderId', (state, _, { cancel, cancelAll }) => {
      for (const gone of [id, id, 'no id at all']) cancel(gone);
      cancelAll(Overdue);
      return sees('paid')(state);
    });
  const service = await startTestService({ sagas: [saga] });
  await publish(service, Placed({ orderId: 'a' }));
  await caughtUp(service);
  await delivered(service);
  await publish(service, Paid({ orderId: 'a' }));
  await caughtUp(service);
  expect(await seenBy(service)).toEqual([['fired', 'paid']]);
});
