import { handle } from '#commands';
import { defineUpcaster } from '#conversion';
import { defineCommand, defineEvent } from '#messaging';
import { defineProjection } from '#processors';
import { defineSaga } from '#sagas';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { runSql } from '../../support/postgres.ts';
import { until } from '../../support/until.ts';
import { mockFeed } from './fixtures/mock-feed.ts';
import {
  cloudEvent,
  order,
  ReceivedOrder,
  startShop,
  startWarehouse,
  untilCounted,
} from './fixtures/shop.ts';

const placed = (id, total = id, orderId = 'o1') => cloudEvent(id, { orderId, total });
const many = (length, make) => Array.from({ length }, (_, at) => make(at + 1));

async function startWith(items, inbox = {}, ...rest) {
  const feed = await mockFeed(items);
  return { feed, ...(await startWarehouse({ feed: { url: feed.url }, ...inbox }, ...rest)) };
}

describe('an inbox', () => {
  it('gives another service’s events to handlers, projections and sagas, in order', async () => {
    const shop = await startShop();
    const sums = defineProjection('sums', {
      row: z.object({ orderId: z.string(), sum: z.int() }),
      tag: 'order',
      key: 'orderId',
      initial: { sum: 0 },
    }).on(ReceivedOrder, (row, { total }) => ({ ...row, sum: row.sum + total }));
    const Pack = defineCommand('Pack', { schema: z.object({ orderId: z.string() }) });
    const packed = [];
    const packing = defineSaga('packing', { state: z.object({}) }).startedBy(
      ReceivedOrder,
      'orderId',
      ({ orderId }, { send }) => (send(Pack({ orderId })), {}),
    );
    const warehouse = await startWarehouse(
      { feed: { url: shop.url } },
      {},
      {
        commands: [handle(Pack, ({ orderId }) => void packed.push(orderId))],
        sagas: [packing],
        processors: [sums],
      },
    );
    await shop.store.append(many(1000, (total) => order(total, `o${total % 2}`)));
    await shop.store.append([order(1, 'o1')]);

    await until(async () =>
      expect(
        await runSql(
          warehouse.databaseUrl,
          'select order_id, sum::int from warehouse.sums order by 1',
        ),
      ).toEqual([
        { order_id: 'o0', sum: 250_500 },
        { order_id: 'o1', sum: 250_001 },
      ]),
    );
    await until(() => expect(packed.toSorted()).toEqual(['o0', 'o1']));
  });

  it('drops a repeat: in one batch, in a later one, after a restart and after a reset', async () => {
    const other = cloudEvent(1, { orderId: 'o1', total: 3 }, { source: '/another-shop' });
    const first = await startWith([placed(1), placed(2), placed(1), other, placed(4)]);
    await untilCounted(first, { stored: 4, repeat: 1 });
    await until(() => expect(first.totals()).toEqual([1, 2, 3, 4]));
    await first.stop();

    first.feed.items.push(placed(2), placed(5));
    const env = { DATABASE_URL: first.databaseUrl };
    const second = await startWarehouse({ feed: { url: first.feed.url } }, { env });
    await untilCounted(second, { stored: 1, repeat: 1 });
    await second.control.reset();
    await untilCounted(second, { stored: 1, repeat: 8 });
    expect(await second.store.index.head()).toBe(5);
    await expect(second.control.reset({ to: 'head' })).rejects.toThrow('only to the tail');
    await expect(second.control.split(0)).rejects.toThrow('cannot be split');
  });

  it('tells long ids apart, and finds their repeats', async () => {
    const id = (end) => 'x'.repeat(1000) + end;
    const warehouse = await startWith([
      placed(id('a'), 1),
      placed(id('b'), 2),
      placed(id('a'), 1),
      placed(3),
    ]);
    await untilCounted(warehouse, { stored: 3, repeat: 1 });
  });

  it('passes over and counts unknown types, whatever they hold, and events before `since`', async () => {
    const unknown = (id, attributes) =>
      cloudEvent(id, {}, { type: 'shop.Other.v1', ...attributes });
    const at = (time, total) => ({ ...placed(total), time });
    const warehouse = await startWith(
      [
        unknown('a'),
        unknown('b', { datacontenttype: 'text/xml' }),
        at('2019-12-31T23:59:59Z', 1),
        at('2020-01-01T01:00:00+01:00', 2),
      ],
      { since: new Date('2020-01-01T00:00:00Z') },
    );
    await untilCounted(warehouse, { unknown: 2, ignored: 1, stored: 1 });
    expect(await warehouse.letters()).toEqual([]);
  });

  it('upcasts, from the first version that it has had', async () => {
    const Order = defineEvent('shop.OrderPlaced', {
      version: 4,
      firstVersion: 3,
      schema: ReceivedOrder.schema,
    });
    const fromV3 = defineUpcaster({
      from: { name: 'shop.OrderPlaced', version: 3, schema: z.object({ euros: z.int() }) },
      to: Order,
      upcast: ({ euros }) => ({ orderId: 'o1', total: euros * 100 }),
    });
    const inVersion = (version, data) =>
      cloudEvent(version, data, { type: `shop.OrderPlaced.v${version}` });
    const items = [
      inVersion(2, {}),
      inVersion(3, { euros: 1 }),
      inVersion(4, { orderId: 'o1', total: 7 }),
    ];
    const warehouse = await startWith(items, { events: [Order] }, {}, { upcasters: [fromV3] });
    await until(() => expect(warehouse.totals()).toEqual([100, 7]));
    expect((await warehouse.letters()).map(({ first }) => first.cause)).toEqual([
      expect.stringContaining('no upcaster leads from v2'),
    ]);
  });

  it('stores batches that hold more tags than one append may', async () => {
    const Tagged = defineEvent('shop.OrderPlaced', {
      schema: ReceivedOrder.schema,
      tags: () => ({ shelf: many(32, String) }),
    });
    const warehouse = await startWith(many(1000, placed), { events: [Tagged] });
    await untilCounted(warehouse, { stored: 1000 });
    expect((await warehouse.admin.get('/metrics')).body).not.toMatch(/processor_batches.*failed/);
  });

  it('leaves an event to a release that was rolled back, rather than pass it over', async () => {
    const Shipped = defineEvent('shop.Shipped', { schema: z.object({ total: z.int() }) });
    const old = await startWith([]);
    await old.stop();
    const start = (events) =>
      startWarehouse(
        { feed: { url: old.feed.url }, events },
        { env: { DATABASE_URL: old.databaseUrl } },
      );
    await (await start([ReceivedOrder, Shipped])).stop();

    old.feed.items.push(
      placed(1),
      cloudEvent(2, { total: 2 }, { type: 'shop.Shipped' }),
      placed(3),
    );
    const rolledBack = await start([ReceivedOrder]);
    await until(async () =>
      expect(await rolledBack.error()).toContain('shop.Shipped.v1 is for another definition'),
    );
    await until(() => expect(rolledBack.totals()).toEqual([1]));
    await rolledBack.stop();
    const again = await start([ReceivedOrder, Shipped]);
    await until(() => expect(again.totals().toSorted()).toEqual([2, 3]));
  });
});

describe('a message that cannot be stored', () => {
  const good = (id, changes) => ({ ...placed(id, 1, id), ...changes });
  const withData = (id, changes) =>
    cloudEvent(id, { orderId: id, total: 1, ...changes }, { subject: id });
  const nested = JSON.parse(`${'['.repeat(2000)}${']'.repeat(2000)}`);
  const cases = [
    [null, 'not a JSON object'],
    ['text\0', 'not a JSON object'],
    [good('a', { specversion: '0.3' }), 'specversion'],
    [good('b', { source: '' }), 'Its source'],
    [good('c', { type: 7 }), 'Its type'],
    [good('d', { subject: 'a\0b' }), 'Its subject'],
    [good('e', { time: '31/01/2030' }), 'RFC 3339'],
    [good('f', { datacontenttype: 'text/plain' }), 'datacontenttype'],
    [good('g', { data: undefined, data_base64: '//8=' }), 'data_base64'],
    [good('h', { type: 'shop.OrderPlaced.v2' }), 'no upcaster leads from v2'],
    [withData('i', { total: '1' }), 'total: Invalid input'],
    [withData('j', { total: nested }), 'total: Invalid input'],
    [withData('k', { orderId: 'k\0' }), 'control character'],
    [withData('l', { note: 'x'.repeat(300_000) }), 'the limit is 262144'],
    [withData('m', { note: 'x'.repeat(2_000_000) }), 'only its start is kept'],
    [good('n', { id: undefined }), 'Its id'],
  ];

  it('is parked once with its cause, and stops no other', async () => {
    const warehouse = await startWith(cases.flatMap(([bad], at) => [placed(at + 1), bad]));
    await until(() => expect(warehouse.totals()).toEqual(many(cases.length, Number)));
    // The last has no id to go on from, so each poll brings it again.
    const { requests } = warehouse.feed;
    const polls = requests.length + 2;
    await until(() => requests.length > polls);
    warehouse.feed.items.push(
      cloudEvent('last', undefined, { data_base64: btoa('{"orderId":"o1","total":99}') }),
    );
    await until(() => warehouse.totals().includes(99));

    const letters = await warehouse.letters();
    expect(letters.map(({ size, first }) => [size, first.cause])).toEqual(
      cases.map(([, cause]) => [1, expect.stringContaining(cause)]),
    );
    expect(letters[13].first.event.payload.note).toHaveLength(300_000);
    expect(await warehouse.control.deadLetters.retry()).toMatchObject({
      handled: 0,
      failed: cases.length,
    });
  });

  it('keeps its subject’s order, and is stored once by a release that can read it', async () => {
    const v2 = cloudEvent(2, { orderId: 'o1', total: 2 }, { type: 'shop.OrderPlaced.v2' });
    const old = await startWith([placed(1), v2, placed(3), v2, placed(4, 4, 'o2')]);
    await until(() => expect(old.totals().toSorted()).toEqual([1, 4]));
    expect(await old.letters()).toMatchObject([{ sequence: 'subject:o1', size: 3 }]);
    await old.stop();

    const Order = defineEvent('shop.OrderPlaced', {
      version: 2,
      schema: ReceivedOrder.schema,
      tags: ({ orderId }) => ({ order: orderId }),
    });
    const { name, version, schema } = ReceivedOrder;
    const upcasters = [
      defineUpcaster({ from: { name, version, schema }, to: Order, upcast: (it) => it }),
    ];
    const env = { DATABASE_URL: old.databaseUrl };
    const next = await startWarehouse(
      { feed: { url: old.feed.url }, events: [Order] },
      { env },
      { upcasters },
    );
    expect(await next.control.deadLetters.retry()).toMatchObject({ handled: 3, failed: 0 });
    await until(() => expect(next.totals()).toEqual([2, 3]));
    await untilCounted(next, { stored: 2, repeat: 1 });
  });

  it('does not have its subject’s stored events parked behind it by a reset', async () => {
    const items = [...many(30, placed), placed(31, 'unreadable')];
    const warehouse = await startWith(items, { deadLetters: { maxLength: 20 } });
    await untilCounted(warehouse, { stored: 30 });
    await warehouse.control.reset();
    await untilCounted(warehouse, { stored: 30, repeat: 30 });
    await until(async () => expect(await warehouse.letters()).toMatchObject([{ size: 2 }]));
  });

  it('holds up nothing of its subject where order does not matter', async () => {
    const warehouse = await startWith([placed(1, 'one'), placed(2)], { ordered: false });
    await until(() => expect(warehouse.totals()).toEqual([2]));
    expect(await warehouse.letters()).toHaveLength(1);
  });
});

describe('a feed in trouble', () => {
  it.each([
    [
      'refuses',
      (response) => response.writeHead(403).end('{"detail":"No scope."}'),
      'answered 403: No scope.',
    ],
    [
      'redirects',
      (response) => response.writeHead(302, { location: '/other' }).end(),
      'answered 302',
    ],
    ['gives a page of HTML', (response) => response.end('<html>'), 'not a JSON array'],
    ['breaks off', (response) => response.destroy(), 'fetch failed'],
  ])('that %s shows in the status, and loses nothing', async (_, answer, cause) => {
    const feed = await mockFeed([placed(1)]);
    feed.answer = answer;
    const url = feed.url.replace('//', '//user:SECRET@');
    const warehouse = await startWarehouse({
      feed: { url: `${url}?key=SECRET`, token: async () => 'SECRET' },
    });
    await until(async () => expect(await warehouse.error()).toContain(cause));
    expect(feed.requests[0].headers.authorization).toBe('Bearer SECRET');
    for (const path of ['/admin/processors', '/admin/describe']) {
      const { status, body } = await warehouse.admin.get(path);
      expect([status, JSON.stringify(body).includes('SECRET')]).toEqual([200, false]);
    }

    feed.answer = undefined;
    await until(() => expect(warehouse.totals()).toEqual([1]));
    await until(async () =>
      expect(await warehouse.control.status()).toMatchObject({ state: 'running', lag: 0 }),
    );
  });

  it('that says nothing, or a token that never comes, holds up neither the status nor a stop', async () => {
    const feed = await mockFeed();
    feed.answer = () => undefined;
    for (const token of [undefined, () => new Promise(() => undefined)]) {
      const warehouse = await startWarehouse({ feed: { url: feed.url, token } });
      expect((await warehouse.admin.get('/metrics')).body).toMatch(
        /^myelin_processor_failing.*"shop-events".* 1$/m,
      );
      await warehouse.stop();
    }
  });

  it('whose pages are too large is asked for fewer events', async () => {
    const bulky = (id) => cloudEvent(id, 'x'.repeat(900_000), { type: 'shop.Photo' });
    const warehouse = await startWith([...many(40, (id) => bulky(`b${id}`)), placed(1)]);
    await untilCounted(warehouse, { unknown: 40, stored: 1 });
  });

  it('that has been restored stops the inbox, until a reset reads on from what is new', async () => {
    const shop = await startShop();
    const warehouse = await startWarehouse({ feed: { url: `${shop.url}/feed` } });
    await shop.store.append([order(1), order(2)]);
    await until(() => expect(warehouse.totals()).toEqual([1, 2]));
    await runSql(
      shop.databaseUrl,
      'delete from shop.events where position = 2; delete from shop.event_tags where position = 2',
    );
    await runSql(shop.databaseUrl, 'vacuum full shop.events');
    await shop.store.append([order(3), order(4)]);

    await until(async () =>
      expect(await warehouse.error()).toMatch(/restored.*A reset of this inbox/),
    );
    expect(warehouse.totals()).toEqual([1, 2]);
    await warehouse.control.reset();
    await until(() => expect(warehouse.totals()).toEqual([1, 2, 3, 4]));
  });
});

it('shows as lag what the producer has and the inbox has not', async () => {
  const shop = await startShop();
  const { control, admin } = await startWarehouse({ feed: { url: shop.url } });
  await control.pause();
  const time = new Date(Date.now() - 90_000).toISOString();
  await shop.store.append(many(5, (total) => ({ ...order(total), time })));
  const status = await control.status();
  expect([status.lag, status.lagSeconds >= 90]).toEqual([5, true]);
  expect((await admin.get('/metrics')).body).toMatch(
    /^myelin_processor_lag_events.*"shop-events".* 5$/m,
  );
  await control.resume();
  await until(async () => expect(await control.status()).toMatchObject({ lag: 0, lagSeconds: 0 }));
});
