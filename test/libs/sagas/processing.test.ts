import { defineSaga } from '#sagas';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { caughtUp, orders, Paid, Placed, publish } from './fixtures/orders.ts';
import { seenBy, sees, Shipped } from './fixtures/orders.ts';

const ids = Array.from({ length: 50 }, (_, index) => `order-${index}`);
const shipping = (options?: Parameters<typeof orders>[0]) =>
  orders(options)
    .startedBy(Placed, 'orderId', ({ orderId }, { associate }) => {
      associate('parcelId', `parcel-${orderId}`);
      return { seen: [] };
    })
    .on(Shipped, 'parcelId', sees('shipped'));

test('repeated start events make no further sagas after a split and a merge', async () => {
  const service = await startTestService({ sagas: [shipping({ segments: 2 })] });
  const control = service.processors.control('orders');
  for (const change of [() => control.split(0), () => control.merge(0), () => undefined]) {
    await publish(service, ...ids.map((orderId) => Placed({ orderId })));
    await change();
    await caughtUp(service);
    expect(await seenBy(service)).toHaveLength(50);
  }
});

test('a saga gets the event stored with its start, whose sequence is another', async () => {
  const feature = { sagas: [shipping({ segments: 8 })] };
  const first = await startTestService(feature);
  await startTestService(feature, { env: { DATABASE_URL: first.databaseUrl } });
  await publish(
    first,
    ...ids.flatMap((orderId) => [Placed({ orderId }), Shipped({ parcelId: `parcel-${orderId}` })]),
  );
  await caughtUp(first);
  expect(await seenBy(first)).toEqual(ids.map(() => ['shipped']));
});

test.each([
  { startAt: undefined, running: 1 },
  { startAt: 'tail' as const, running: 2 },
])(
  'a new saga with startAt $startAt finds $running of two orders',
  async ({ startAt, running }) => {
    const before = await startTestService({ events: [Placed] });
    await publish(before, Placed({ orderId: 'old' }));
    const env = { DATABASE_URL: before.databaseUrl };
    const service = await startTestService({ sagas: [shipping({ startAt })] }, { env });
    await publish(service, Placed({ orderId: 'new' }));
    await caughtUp(service);
    expect(await seenBy(service)).toHaveLength(running);
  },
);

test('a saga’s processor refuses a reset', async () => {
  const service = await startTestService({ sagas: [shipping()] });
  const { status, body } = await service.admin.post('/admin/processors/orders/reset');
  expect([status, body.code]).toEqual([409, 'operation-refused']);
});

test('state of an earlier version is upgraded, and without an upgrade its event is parked', async () => {
  const old = await startTestService({ sagas: [shipping()] });
  await publish(old, Placed({ orderId: 'a' }), Shipped({ parcelId: 'parcel-a' }));
  await caughtUp(old);
  await old.stop();
  const env = { DATABASE_URL: old.databaseUrl };
  const counting = (upgrade?: (stored: unknown) => unknown) => ({
    sagas: [
      defineSaga('orders', { state: z.object({ steps: z.int() }), version: 2, upgrade }).on(
        Paid,
        'orderId',
        ({ steps }) => ({ steps: steps + 1 }),
      ),
    ],
  });

  const careless = await startTestService(counting(), { env });
  await publish(careless, Paid({ orderId: 'a' }));
  await until(async () => {
    const { body } = await careless.admin.get('/admin/processors/orders/dead-letters');
    expect(JSON.stringify(body.items)).toContain('has state of version 1');
  });
  await careless.stop();

  const upgrade = (stored: unknown) => ({ steps: (stored as { seen: string[] }).seen.length });
  const service = await startTestService(counting(upgrade), { env });
  await service.admin.post('/admin/processors/orders/dead-letters/retry', {});
  expect(await service.sagas.list()).toMatchObject([{ version: 2, state: { steps: 2 } }]);
});

test('the admin API lists running sagas by the page', async () => {
  const service = await startTestService({ sagas: [shipping({ segments: 1 })] });
  await publish(service, Placed({ orderId: 'a' }), Placed({ orderId: 'b' }));
  await caughtUp(service);
  const { body } = await service.admin.get('/admin/sagas?limit=1&type=orders');
  expect(body.items).toMatchObject([
    { type: 'orders', state: { seen: [] }, associations: ['orderId:a', 'parcelId:parcel-a'] },
  ]);
  const rest = await service.admin.get(`/admin/sagas?after=${body.next}`);
  expect(rest.body.items).toMatchObject([{ associations: ['orderId:b', 'parcelId:parcel-b'] }]);
  expect((await service.admin.get('/admin/sagas?type=other')).body.items).toEqual([]);
});
