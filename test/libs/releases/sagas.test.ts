import { handle } from '#commands';
import { defineUpcaster } from '#conversion';
import { defineCommand, defineDeadline, defineEvent } from '#messaging';
import { defineSaga } from '#sagas';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { until } from '../../support/until.ts';
import { cluster, keysOf, note } from './fixtures/cluster.ts';

const Order = z.object({ orderId: z.string() });
const tags = ({ orderId }) => ({ order: orderId });
const Placed = defineEvent('Placed', { schema: Order, tags });
const Packed = defineEvent('Packed', { schema: Order, tags });
const Charge = defineCommand('Charge', { schema: Order });
const Ship = defineCommand('Ship', { schema: Order });
const Overdue = defineDeadline('Overdue', { schema: z.object({}) });

const commands = [Charge, Ship].map((command) =>
  handle(
    command,
    async ({ orderId }, { db }) => void (await note(db, `${command.name} ${orderId}`)),
  ),
);
const releaseOf = (saga, more = {}) => ({ sagas: [saga], commands, ...more });
const orders = (options = {}, name = 'orders') => defineSaga(name, { state: Order, ...options });
const charging = (order, { send }) => (send(Charge(order)), order);
const shipping = ({ orderId }, _, { send, end }) => (send(Ship({ orderId })), end());

const atOnce = orders().startedBy(Placed, 'orderId', (order, { send, end }) => {
  send(Charge(order));
  send(Ship(order));
  end();
  return order;
});
const onResult = (options?) =>
  orders(options).startedBy(Placed, 'orderId', charging).onResult(Charge, shipping);
const onPacked = (options?, name?) =>
  orders(options, name).startedBy(Placed, 'orderId', charging).on(Packed, 'orderId', shipping);
const v2 = { version: 2, upgrade: (stored) => stored };

const ids = keysOf(100, 'order-');
const placed = (some = ids) => some.map((orderId) => Placed({ orderId }));
const packed = (some = ids) => some.map((orderId) => Packed({ orderId }));
const running = (node, count) =>
  until(async () => (await node.sagas.list({ limit: 1000 })).length === count);
const idle = (node) => until(async () => (await node.scheduler.list()).length === 0);

async function expectShipped(db, node, some = ids) {
  const expected = some.flatMap((id) => [`Charge ${id}`, `Ship ${id}`]).sort();
  await until(async () => expect((await db.journal()).sort()).toEqual(expected));
  await idle(node);
  expect(await db.sql('select from dead_letters')).toEqual([]);
}

test.each([
  ['its version is raised', v2],
  ['its version is not', {}],
])('every order ships while a saga gains a handler for an answer, and %s', async (_, options) => {
  const db = await cluster();
  const old = await db.start(releaseOf(atOnce));
  const next = await db.start(releaseOf(onResult(options)));
  for (const [at, event] of placed().entries()) await [old, next][at % 2].append(event);
  await expectShipped(db, next);
  await running(next, 0);
});

test.each([
  ['with an upgrade', v2],
  ['alone', { version: 2 }],
])('nothing is parked when the version is raised %s', async (_, options) => {
  const db = await cluster();
  const old = await db.start(releaseOf(onPacked()));
  await old.append(placed(ids.slice(0, 50)));
  await running(old, 50);
  const next = await db.start(releaseOf(onPacked(options)));
  await next.append(placed(ids.slice(50)));
  for (const event of packed()) await old.append(event);
  await expectShipped(db, next);
});

test('after a rollback, answers wait for their release while new sagas go on', async () => {
  const db = await cluster();
  const old = await db.start(releaseOf(atOnce), { PROCESSORS: 'none' });
  const refusing = [handle(Charge, () => Promise.reject(new Error('Not today.')))];
  const next = await db.start(releaseOf(onResult(v2), { commands: refusing }));
  await next.append(placed(['a', 'b']));
  await running(next, 2);
  await next.stop();

  const rolledBack = await db.start(releaseOf(atOnce));
  await old.append(placed(['c']));
  await until(async () => (await db.journal()).includes('Ship c'));
  await rolledBack.orphaned('saga-version orders:2', 'message Charge');
  await until(
    async () =>
      (await db.sql('select from scheduled_messages where left_by is not null')).length === 2,
  );

  const again = await db.start(releaseOf(onResult(v2)));
  await expectShipped(db, again, ['a', 'b', 'c']);
  await again.orphaned();
});

test.each([
  ['a later version', onPacked(), onPacked(v2)],
  ['a new handler', orders().startedBy(Placed, 'orderId', charging), onPacked()],
])(
  'after a rollback, an event for a saga of %s waits for its release',
  async (_, before, after) => {
    const db = await cluster();
    const old = await db.start(releaseOf(before));
    await old.append(packed(['from-long-ago']));
    await old.caughtUp('orders');
    const next = await db.start(releaseOf(after));
    await next.inCharge('orders');
    await next.append(placed());
    await running(next, 100);
    await next.stop();
    await old.append(packed());
    await until(async () =>
      expect(await old.status('orders')).toMatchObject({ state: 'error', deadLetters: 0 }),
    );
    await expectShipped(db, await db.start(releaseOf(after)));
  },
);

test('an old node keeps the fields that a later release has added to a saga’s state', async () => {
  const db = await cluster();
  const counting = (state, first) =>
    orders({ state })
      .startedBy(Placed, 'orderId', () => first)
      .on(Packed, 'orderId', (before) => ({ ...before, packs: before.packs + 1 }));
  const State = z.object({ packs: z.int() });
  const old = await db.start(releaseOf(counting(State, { packs: 0 })));
  const next = await db.start(
    releaseOf(counting(State.extend({ gift: z.boolean().optional() }), { packs: 0, gift: true })),
  );
  await next.inCharge('orders');
  await next.append(placed(['a']));
  await running(next, 1);
  await next.stop();
  await old.append(packed(['a']), packed(['a']));
  await old.caughtUp('orders');
  expect(await old.sagas.list()).toMatchObject([{ state: { packs: 2, gift: true } }]);
});

test('sagas that may wait for a handler which is gone are reported, and go on once that is retired', async () => {
  const db = await cluster();
  const stuck = [handle(Charge, () => Promise.reject(new Error('Not today.')))];
  const old = await db.start(releaseOf(onResult(), { commands: stuck }));
  await old.append(placed(['a']));
  await running(old, 1);
  const next = await db.start(releaseOf(atOnce));
  await old.stop();
  await next.orphaned('definition orders', 'message Charge');
  expect((await next.orphans())[0].description).toBe(
    '1 running saga may be waiting for a handler that is gone: the result of Charge.',
  );
  await next.admin.delete('/admin/orphans/definition/orders');
  await idle(next);
  expect(await db.journal()).toEqual(['Charge a']);
  await next.orphaned();
});

const reminding = (name, afterMs) =>
  orders({}, name)
    .startedBy(
      Placed,
      'orderId',
      (order, context) => (context.schedule(Overdue({}), { afterMs }), charging(order, context)),
    )
    .on(Packed, 'orderId', shipping)
    .onDeadline(Overdue, shipping);

test('a deadline that only the new release handles is left to it', async () => {
  const db = await cluster();
  await db.start(releaseOf(onPacked()));
  const next = await db.start(releaseOf(reminding('orders', 0)));
  await next.inCharge('orders');
  await next.append(placed());
  await expectShipped(db, next);
});

test('a renamed saga is moved with its sagas, its deadlines and its place in the log', async () => {
  const db = await cluster();
  const old = await db.start(releaseOf(reminding('orders', 3_600_000)));
  const next = await db.start(releaseOf(reminding('purchases', 3_600_000)), { PROCESSORS: 'none' });
  await old.append(placed(['a', 'b']));
  await until(async () => (await db.journal()).length === 2);
  await old.stop();
  await next.append(packed(['a']));
  await next.orphaned('processor orders');
  expect(
    (await next.admin.post('/admin/orphans/processor/orders/move', { to: 'purchases' })).status,
  ).toBe(204);
  const runner = await db.start(releaseOf(reminding('purchases', 3_600_000)));
  await running(runner, 1);
  await db.sql(`update scheduled_messages set claimable_at = now() where kind = 'deadline'`);
  await expectShipped(db, runner, ['a', 'b']);
  await runner.orphaned();
});

test('a saga that is removed is retired with its sagas and their deadlines', async () => {
  const db = await cluster();
  const old = await db.start(releaseOf(reminding('orders', 3_600_000)));
  const next = await db.start({ commands });
  await old.append(placed(['a']));
  await running(old, 1);
  await old.stop();
  expect((await next.orphans())[0].description).toMatch(
    /1 running saga of version 1\. Nothing takes/,
  );
  expect((await next.admin.delete('/admin/processors/orders')).status).toBe(204);
  expect([await next.sagas.list(), await next.scheduler.list(), await next.orphans()]).toEqual([
    [],
    [],
    [],
  ]);
});

test('sagas of a version that will not come back are retired, and the others stay', async () => {
  const db = await cluster();
  const old = await db.start(releaseOf(onPacked()));
  await old.append(placed(['a']));
  await running(old, 1);
  const next = await db.start(releaseOf(onPacked(v2)));
  await next.inCharge('orders');
  await next.append(placed(['b']));
  await running(old, 2);
  await next.stop();
  await old.append(packed(['b', 'a']));
  expect((await old.admin.delete('/admin/orphans/saga-version/orders:2')).status).toBe(204);
  await until(async () => (await db.journal()).includes('Ship a'));
  await old.caughtUp('orders');
  await old.orphaned();
});

test('a saga’s command that has been carried out is not carried out again in a later version', async () => {
  const db = await cluster();
  const deaf = orders()
    .startedBy(Placed, 'orderId', charging)
    .onResult(Charge, () => Promise.reject(new Error('Not today.')));
  const old = await db.start(releaseOf(deaf));
  await old.append(placed(['a']));
  await until(async () => (await db.journal()).length === 1);
  const ChargeV2 = defineCommand('Charge', {
    version: 2,
    schema: Order.extend({ cents: z.int() }),
  });
  const next = await db.start({
    sagas: [
      orders()
        .startedBy(Placed, 'orderId', (order) => order)
        .onResult(ChargeV2, shipping),
    ],
    commands: [
      handle(ChargeV2, (_, { db }) => note(db, 'again').then(() => undefined)),
      commands[1],
    ],
    upcasters: [
      defineUpcaster({ from: Charge, to: ChargeV2, upcast: (order) => ({ ...order, cents: 1 }) }),
    ],
  });
  await old.stop();
  await expectShipped(db, next, ['a']);
});

test('an answer waits for its handler though a release without it has run a step since', async () => {
  const db = await cluster();
  const gate = { shut: true };
  const gated = [
    handle(Charge, () => (gate.shut ? Promise.reject(new Error('Not yet.')) : Promise.resolve())),
    commands[1],
  ];
  const base = () =>
    orders()
      .startedBy(Placed, 'orderId', charging)
      .on(Packed, 'orderId', (order) => order);
  const answered = { sagas: [base().onResult(Charge, shipping)], commands: gated };
  const old = await db.start(answered);
  await old.append(placed(['a']));
  await running(old, 1);
  const next = await db.start({ sagas: [base()], commands: gated });
  await old.stop();
  await next.append(packed(['a']));
  await next.caughtUp('orders');
  gate.shut = false;
  await db.sql('update scheduled_messages set claimable_at = now()');
  await until(
    async () =>
      (await db.sql('select from scheduled_messages where left_by is not null')).length === 1,
  );
  await db.start(answered);
  await until(async () => expect(await db.journal()).toEqual(['Ship a']));
});

test('a deadline that waits for another release does not hold up its saga’s next one', async () => {
  const db = await cluster();
  const Novel = defineDeadline('Novel', { schema: z.object({}) });
  const saga = (...deadlines) =>
    orders()
      .startedBy(Placed, 'orderId', (order, { schedule }) => {
        for (const [at, type] of deadlines.entries())
          schedule(type({}), { afterMs: (at + 1) * 3_600_000 });
        return order;
      })
      .onDeadline(Overdue, shipping);
  await db.start(releaseOf(saga(Overdue)));
  const next = await db.start(releaseOf(saga(Novel, Overdue).onDeadline(Novel, (order) => order)));
  await next.inCharge('orders');
  await next.append(placed(['a']));
  await running(next, 1);
  await next.stop();
  await db.sql(
    `update scheduled_messages set due_at = due_at - interval '1 day', claimable_at = now()`,
  );
  await until(async () => expect(await db.journal()).toEqual(['Ship a']));
});

test('a raised version with another `sequential` waits, until a release with only the version levels it', async () => {
  const db = await cluster();
  const some = ids.slice(0, 1);
  const old = await db.start(releaseOf(onPacked()));
  await old.append(placed(some));
  await running(old, 1);
  await idle(old);
  // As a new node leaves a saga to which it has given a deadline or an answer.
  await db.sql('update sagas set version = 2');
  await old.append(packed(some));
  await until(async () => {
    const { segments } = await old.status('orders');
    expect(segments.map(({ position }) => position).sort()).toEqual([1, 2, 2, 2]);
  });
  const both = await db.start(releaseOf(onPacked({ ...v2, sequential: true })));
  await both.orphaned('definition orders');

  const between = await db.start(releaseOf(onPacked(v2)));
  await expectShipped(db, between, some);
  await old.stop();
  await between.stop();
  await both.inCharge('orders');
  await both.orphaned();
});
