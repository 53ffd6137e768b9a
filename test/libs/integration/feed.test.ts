import { defineUpcaster } from '#conversion';
import { definePublicEvent } from '#integration';
import { defineEvent } from '#messaging';
import { HTTP } from 'cloudevents';
import { describe, expect, it, vi } from 'vitest';
import { z } from 'zod';
import { runSql } from '../../support/postgres.ts';
import { until } from '../../support/until.ts';
import { session } from '../service/fixtures/checks.ts';
import { order, OrderPlaced, PublicOrder, startShop, StockCounted } from './fixtures/shop.ts';

const totals = ({ body }) => body.map(({ data }) => data.total);
const many = (length, make) => Array.from({ length }, (_, at) => make(at));

async function readAll(api, limit) {
  const pages = [];
  for (let after = ''; ; after = pages.at(-1).at(-1).id) {
    const { body } = await api.get(`/feed?after=${after}&limit=${limit}`);
    if (body.length === 0) return pages;
    pages.push(body);
  }
}

/** Resolves when so many requests have found nothing, and wait. */
async function untilWaiting(read, requests) {
  const forwards = () =>
    read.mock.settledResults.filter((_, at) => !read.mock.calls[at][0].backwards);
  await until(() => forwards().filter(({ type }) => type === 'fulfilled').length >= requests);
}

describe('what the feed serves', () => {
  it('is CloudEvents of the public events, and nothing private', async () => {
    const { api, store } = await startShop();
    const traceparent = `00-${'a'.repeat(32)}-${'b'.repeat(16)}-01`;
    const metadata = {
      traceparent,
      principal: 'SECRET',
      baggage: 'k=SECRET',
      tracestate: 'k=SECRET',
    };
    const placed = OrderPlaced({ orderId: 'o1', total: 5, card: 'SECRET' }, metadata);
    await store.append([StockCounted({}), placed, order(0), order(7, 'o "2"\u2028')]);

    const { body, headers } = await api.get('/feed');
    expect(headers['content-type']).toMatch(/^application\/cloudevents-batch\+json/);
    expect(body).toHaveLength(2);
    expect(body[0]).toEqual({
      specversion: '1.0',
      id: `2-shop.OrderPlaced-${placed.id}`,
      source: '/shop',
      type: 'shop.OrderPlaced.v1',
      subject: 'o1',
      time: placed.time,
      traceparent,
      datacontenttype: 'application/json',
      data: { orderId: 'o1', total: 5 },
    });
    expect(body[1].traceparent).toMatch(/^00-[\da-f]{32}-[\da-f]{16}-00$/);
    const parsed = HTTP.toEvent({
      headers: { 'content-type': 'application/cloudevents-batch+json' },
      body: JSON.stringify(body),
    });
    expect(parsed.map((event) => event.validate() && event.subject)).toEqual(['o1', 'o "2"\u2028']);
    expect((await api.get('/feed')).body).toEqual(body);
  });

  it('has an id for each part of a record, and resumes between them', async () => {
    const Basket = defineEvent('Basket', { schema: z.object({ totals: z.array(z.int()) }) });
    const split = defineUpcaster({
      from: Basket,
      to: [OrderPlaced],
      upcast: (basket) => basket.totals.map((total) => order(total)),
    });
    const Sale = definePublicEvent('shop.Sale', {
      schema: z.object({ total: z.int() }),
      subject: () => 'all',
    }).from(OrderPlaced, ({ total }) => ({ total: -total }));
    const feature = {
      upcasters: [{ ...split, from: { name: 'Basket', version: 1, schema: Basket.schema } }],
      publicEvents: [PublicOrder, Sale],
    };
    const { api, store } = await startShop({}, feature);
    await store.append([Basket({ totals: [1, 2] }), order(3)]);

    const events = (await readAll(api, 1)).flat();
    expect(totals({ body: events })).toEqual([1, 2, -1, -2, 3, -3]);
    expect(new Set(events.map(({ id }) => id)).size).toBe(6);
    expect((await readAll(api, 4)).flat()).toEqual(events);
  });

  it('ends a page at 1 MiB, and gives the largest events all the same', async () => {
    const Echo = definePublicEvent('shop.Echo', {
      schema: z.object({ text: z.string() }),
      subject: () => 'all',
    }).from(OrderPlaced, ({ card, total }) => ({ text: card.repeat(total) }));
    const { api, store } = await startShop({}, { publicEvents: [Echo] });
    const large = (total) => OrderPlaced({ orderId: 'o1', total, card: 'é'.repeat(125_000) });
    await store.append([...many(30, () => large(1)), large(5), large(1)]);

    const pages = await readAll(api, 1000);
    expect(pages.flat()).toHaveLength(32);
    const sizes = pages
      .filter((page) => page.length > 1)
      .map((page) => Buffer.byteLength(JSON.stringify(page)));
    expect(Math.max(...sizes)).toBeLessThanOrEqual(2 ** 20);
  });

  it('stops before an event that cannot be published, and never passes it', async () => {
    const { api, store } = await startShop();
    await store.append([order(1), order(-2), order(3)]);
    const first = await api.get('/feed');
    expect(totals(first)).toEqual([1]);
    expect((await api.get(`/feed?after=${first.body[0].id}`)).status).toBe(500);
  });

  it('does not search again what the contract has kept private', async () => {
    const { api, store } = await startShop();
    await store.append([order(1)]);
    for (let round = 0; round < 3; round++) await store.append(many(1000, () => order(0)));
    const next = `/feed?after=${(await api.get('/feed?limit=1')).body[0].id}&limit=1`;
    expect((await api.get(next)).body).toEqual([]);

    await store.append([order(2)]);
    const read = vi.spyOn(store, 'read');
    expect(totals(await api.get(next))).toEqual([2]);
    expect(read.mock.calls.map(([{ after }]) => after)).toEqual([3001]);
  });

  it('is left to a later release that has more public events, for as long as that is live', async () => {
    const Counted = definePublicEvent('shop.Counted', {
      schema: z.object({}),
      subject: () => 'all',
    }).from(StockCounted, () => ({}));
    const old = await startShop();
    const next = await startShop(
      { env: { DATABASE_URL: old.databaseUrl } },
      { publicEvents: [PublicOrder, Counted] },
    );
    await next.store.append([order(1), StockCounted({}), order(3)]);
    expect(await old.api.get('/feed')).toMatchObject({
      status: 503,
      body: { detail: expect.stringContaining('shop.Counted') },
    });
    expect((await next.api.get('/feed')).body).toHaveLength(3);
    await next.stop();
    expect(totals(await old.api.get('/feed'))).toEqual([1, 3]);
  });

  it('is left to an earlier release that has more public events, when that comes back', async () => {
    const Counted = definePublicEvent('shop.Counted', {
      schema: z.object({}),
      subject: () => 'all',
    }).from(StockCounted, () => ({}));
    const both = { publicEvents: [PublicOrder, Counted] };
    const first = await startShop({}, both);
    const env = { DATABASE_URL: first.databaseUrl };
    await first.stop();
    const without = await startShop({ env });
    const back = await startShop({ env }, both);
    await back.store.append([order(1), StockCounted({}), order(3)]);
    expect((await back.api.get('/feed')).body).toHaveLength(3);
    expect((await without.api.get('/feed')).status).toBe(503);
  });

  it('is left to a later release whose mapping keeps less private', async () => {
    const All = definePublicEvent('shop.OrderPlaced', {
      schema: z.object({ orderId: z.string(), total: z.int().positive() }),
      subject: ({ orderId }) => orderId,
    }).from(OrderPlaced, (one) => ({ ...one, total: one.total || 1 }));
    const old = await startShop();
    const next = await startShop(
      { env: { DATABASE_URL: old.databaseUrl } },
      { publicEvents: [All] },
    );
    await next.store.append([order(1), order(0), order(3)]);
    expect((await next.api.get('/feed')).body).toHaveLength(3);
    expect((await old.api.get('/feed')).status).toBe(503);
  });

  it('counts what remains, when asked', async () => {
    const { api, store } = await startShop();
    await store.append([order(1), StockCounted({}), order(2), order(3)]);
    const remaining = async (after) =>
      (await api.get(`/feed?limit=1&after=${after}`, { 'feed-count': 'true' })).headers[
        'feed-remaining'
      ];
    const ids = (await api.get('/feed')).body.map(({ id }) => id);
    expect(await Promise.all(['', ...ids].map(remaining))).toEqual(['3', '2', '1', '0']);
  });

  it('is not there in a service with no public event', async () => {
    const { api } = await startShop({}, { publicEvents: [] });
    expect((await api.get('/feed')).status).toBe(404);
  });
});

describe('a request that the feed refuses', () => {
  it('names the parameter', async () => {
    const { api } = await startShop();
    const beyond = `9-shop.OrderPlaced-${order(1).id}`;
    const queries = [
      'limit=0',
      'limit=1.5',
      'limit=x',
      'limit=1&limit=2',
      'waitMs=-1',
      'afer=1',
      'after=1',
      'after=%00',
      `after=${beyond}`,
    ];
    for (const query of queries) {
      const { status, body } = await api.get(`/feed?${query}`);
      expect([status, body.errors[0].path], query).toEqual([400, query.split('=')[0]]);
    }
  });

  it('has an `after` whose position holds another event since a restore', async () => {
    const { api, store, databaseUrl } = await startShop();
    await store.append([order(1), order(2)]);
    const next = `/feed?after=${(await api.get('/feed')).body[1].id}`;
    const read = vi.spyOn(store, 'read');
    const waiting = api.get(`${next}&waitMs=30000`);
    await untilWaiting(read, 2);

    await runSql(databaseUrl, 'truncate shop.events, shop.event_tags');
    await store.append([order(3), order(4), order(5)]);
    for (const { status, body } of [await waiting, await api.get(next)]) {
      expect([status, body.detail]).toEqual([400, expect.stringContaining('restored')]);
    }
  });
});

describe('a long poll', () => {
  it('holds no connection, and ends with the next public event from any node', async () => {
    const { api, store, admin, databaseUrl } = await startShop({
      env: { DATABASE_POOL_SIZE: '2' },
    });
    const other = await startShop({ env: { DATABASE_URL: databaseUrl } });
    const read = vi.spyOn(store, 'read');
    const polls = many(50, () => api.get('/feed?waitMs=30000'));
    await untilWaiting(read, 50);

    await store.append([StockCounted({}), order(0)]);
    await other.store.append([order(9)]);
    expect((await Promise.all(polls)).map(totals)).toEqual(many(50, () => [9]));
    // Or the alert on latency would fire.
    await until(async () =>
      expect((await admin.get('/metrics')).body).toMatch(
        /_count.*route="\/feed".*streamed="true".* 50$/m,
      ),
    );
  });

  it('is empty when its time is up, or the service stops', async () => {
    const { api, store, stop } = await startShop();
    expect(await api.get('/feed?waitMs=20')).toMatchObject({ status: 200, body: [] });
    const read = vi.spyOn(store, 'read');
    const waiting = api.get('/feed?waitMs=999999');
    await untilWaiting(read, 1);
    await stop();
    expect(await waiting).toMatchObject({ status: 200, body: [] });
  });

  it('does not take a statement’s timeout for the end of its own time', async () => {
    const { api, store, databaseUrl } = await startShop({ env: { STATEMENT_TIMEOUT_MS: '1500' } });
    const read = vi.spyOn(store, 'read');
    const waiting = api.get('/feed?waitMs=30000');
    await untilWaiting(read, 1);
    const maintenance = await session(databaseUrl, 'begin; lock table shop.events');
    const answer = await waiting;
    await maintenance.query('commit');
    expect(answer).toMatchObject({ status: 503, body: { code: 'unavailable' } });
  });
});
