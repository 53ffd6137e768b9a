import { defineEvent } from '#messaging';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { runSql } from '../../support/postgres.ts';
import { startTestService } from '../../support/service.ts';
import { Cancelled, caughtUp, Note, orders, Paid, Placed } from './fixtures/orders.ts';
import { publish, seenBy, sees, Shipped } from './fixtures/orders.ts';

const begin = ({ orderId }: { orderId: string }) => ({ seen: [orderId] });

async function after(saga: ReturnType<typeof orders>, ...events: Parameters<typeof publish>[1][]) {
  const service = await startTestService({ sagas: [saga] });
  await publish(service, ...events);
  await caughtUp(service);
  return service;
}

test('a saga is found by a property, another key, a metadata entry or a function', async () => {
  const Invoiced = defineEvent('Invoiced', { schema: z.object({ reference: z.int() }) });
  const service = await after(
    orders()
      .startedBy(Placed, 'orderId', begin)
      .on(Invoiced, { property: 'reference', key: 'orderId' }, sees('property'))
      .on(Paid, { metadata: 'order', key: 'orderId' }, sees('metadata'))
      .on(
        Shipped,
        { key: 'orderId', value: ({ parcelId }) => parcelId.slice(1) },
        sees('function'),
      ),
    Placed({ orderId: '7' }),
    Invoiced({ reference: 7 }),
    Invoiced({ reference: 8 }),
    Paid({ orderId: 'other' }, { order: '7' }),
    Paid({ orderId: '7' }),
    Shipped({ parcelId: 'p7' }),
    Cancelled({ orderId: '7' }),
  );
  expect(await seenBy(service)).toEqual([['7', 'property', 'metadata', 'function']]);
});

test('a start makes a saga if none is associated, or always', async () => {
  const service = await after(
    orders()
      .startedBy(Placed, 'orderId', () => ({ seen: ['placed'] }))
      .startedBy(Paid, 'orderId', () => ({ seen: ['paid'] }), { always: true })
      .on(Cancelled, 'orderId', sees('cancelled')),
    ...[Placed, Placed, Paid, Paid, Cancelled].map((event) => event({ orderId: 'a' })),
  );
  expect(await seenBy(service)).toEqual([
    ['placed', 'cancelled'],
    ['paid', 'cancelled'],
    ['paid', 'cancelled'],
  ]);
});

test('one event reaches each saga that has its association, in whichever segment', async () => {
  const ids = Array.from({ length: 20 }, (_, index) => `order-${index}`);
  const service = await after(
    orders()
      .startedBy(Placed, 'orderId', (order, { associate }) => {
        associate('parcelId', 'shared');
        return begin(order);
      })
      .on(Paid, 'orderId', (_, __, { dissociate }) => dissociate('parcelId', 'shared'))
      .on(Cancelled, 'orderId', (_, __, { end }) => end())
      .on(Shipped, 'parcelId', sees('shipped')),
    ...ids.map((orderId) => Placed({ orderId })),
    Paid({ orderId: 'order-0' }),
    Cancelled({ orderId: 'order-1' }),
    Shipped({ parcelId: 'shared' }),
  );
  const expected = [['order-0'], ...ids.slice(2).map((id) => [id, 'shipped'])];
  expect((await seenBy(service)).sort()).toEqual(expected.sort());
  const kept = await runSql(service.databaseUrl, 'select from test.saga_associations');
  expect(kept).toHaveLength(1 + 18 * 2);
});

test('any text is an association value, and stays itself in the state', async () => {
  const Said = defineEvent('Said', { schema: z.object({ text: z.string() }) });
  const texts = [
    'a\0b',
    'a\0c',
    '\ud83d',
    "'; drop table sagas --",
    '{"a,b"}',
    'x'.repeat(9000),
    '',
  ];
  const service = await after(
    orders()
      .startedBy(Said, 'text', ({ text }) => ({ seen: [text] }))
      .on(Said, 'text', sees('again')),
    ...[...texts, ...texts].map((text) => Said({ text })),
  );
  expect((await seenBy(service)).sort()).toEqual(texts.map((text) => [text, 'again']).sort());
});

test('only the most specific handler runs, and a saga’s own come before its bases’', async () => {
  const base = orders()
    .startedBy(Placed, 'orderId', begin)
    .on(Cancelled, 'orderId', sees('base cancelled'));
  const other = orders().on(Shipped, { property: 'parcelId', key: 'orderId' }, sees('other base'));
  const service = await after(
    orders()
      .extending(base)
      .extending(other)
      .on([Paid, Cancelled], 'orderId', sees('group'))
      .on(Paid, 'orderId', sees('paid')),
    ...[Placed, Paid, Cancelled].map((event) => event({ orderId: 'a' })),
    Shipped({ parcelId: 'a' }),
  );
  expect(await seenBy(service)).toEqual([['a', 'paid', 'group', 'other base']]);
});

describe('a saga that takes on a further value of a key that starts it', () => {
  const merging = (sequential: boolean) =>
    orders({ sequential })
      .startedBy(Placed, 'orderId', (order, { associate }) => {
        associate('orderId', `${order.orderId}+`);
        return begin(order);
      })
      .on(Placed, 'orderId', sees('merged'));

  test('keeps that value from starting another, if it is sequential', async () => {
    const ids = Array.from({ length: 20 }, (_, index) => `order-${index}`);
    const events = ids.flatMap((id) => [Placed({ orderId: id }), Placed({ orderId: `${id}+` })]);
    const service = await after(merging(true), ...events);
    expect(await seenBy(service)).toEqual(ids.map((id) => [id, 'merged']));
  });

  test('is otherwise parked with the remedy, rather than left to race', async () => {
    const service = await after(merging(false), Placed({ orderId: 'a' }));
    const { body } = await service.admin.get('/admin/processors/orders/dead-letters');
    expect(JSON.stringify(body.items)).toContain('sequential: true');
    expect(await seenBy(service)).toEqual([]);
  });
});

test('a wrong definition is refused at once', () => {
  const once = orders().on(Paid, 'orderId', sees(''));
  expect(() => once.on(Paid, 'orderId', sees(''))).toThrow('Paid is handled twice');
  expect(() => orders().onDeadline(Note, sees(''))).toThrow('Declare it with defineDeadline');
});
