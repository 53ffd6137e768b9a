import { handle } from '#commands';
import { defineEntity, defineStoredEntity } from '#entities';
import { route } from '#http';
import { codecs, defineCommand, defineDeadline, defineEvent, defineQuery } from '#messaging';
import { canonical } from '#messaging/internal';
import { defineList, defineProjection } from '#processors';
import { answer } from '#queries';
import { defineSaga } from '#sagas';
import { commandFixture, projectionFixture, TestClock } from '#testing';
import { Decimal } from 'decimal.js';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { runSql } from '../../support/postgres.ts';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';

const Digits = z
  .string()
  .regex(/^-?\d{1,30}(\.\d{1,30})?$/)
  .meta({ format: 'decimal' });

const Amount = z.codec(Digits, z.instanceof(Decimal), {
  decode: (text) => new Decimal(text),
  encode: (amount) => amount.toFixed(),
});

const LotId = z.string().max(64).brand<'LotId', 'inout'>();

const instant = '2030-01-31T09:00:00.000Z';
const huge = '123456789012345678901234567890';

describe.each([
  ['codecs.date', codecs.date, instant, new Date(instant)],
  ['codecs.bigint', codecs.bigint, huge, BigInt(huge)],
  ['a decimal', Amount, `${huge}.05`, new Decimal(`${huge}.05`)],
  ['a branded id', LotId, 'lot-1', 'lot-1'],
  ['z.coerce.date()', z.coerce.date(), instant, new Date(instant)],
  ['z.coerce.bigint()', z.coerce.bigint(), huge, BigInt(huge)],
])('%s', (_, field, text, value) => {
  const schema = z.object({ lotId: LotId, field, list: z.array(field).optional() });
  const [sent, decoded] = [text, value].map((one) => ({ lotId: 'l1', field: one, list: [one] }));
  const Listed = defineEvent('Listed', { schema, tags: ({ lotId }) => ({ lot: lotId }) });
  const [List, Keep] = ['List', 'Keep'].map((name) =>
    defineCommand(name, { schema, result: schema }),
  );
  const Due = defineDeadline('Due', { schema });
  const [GetRow, GetStates] = [
    defineQuery('GetRow', { schema: z.object({ lotId: LotId }), result: schema }),
    defineQuery('GetStates', { schema, result: z.array(schema) }),
  ];
  const Lot = defineEntity('Lot', {
    tag: 'lot',
    state: schema,
    snapshots: { everyEvents: 1 },
  }).createdBy(Listed, (lot) => lot);
  const Kept = defineStoredEntity('Kept', { state: schema, idField: 'lotId' });
  const rows = defineProjection('lots', {
    row: schema,
    tag: 'lot',
    key: 'lotId',
    answers: GetRow,
  }).createdBy(Listed, (lot) => lot);
  const list = Lot.create(List, (lot, { append }) => (append(Listed(lot)), lot));

  it('passes through fixtures', async () => {
    await commandFixture([list])()
      .when(List(sent))
      .expect({ events: [Listed(decoded)], result: decoded });
    projectionFixture(rows)(Listed(sent)).expect([decoded]);
  });

  it('is a value in every handler, and text in the store and over HTTP', async () => {
    const seen = [];
    const saga = defineSaga('saga', { state: schema })
      .startedBy(Listed, 'lotId', (lot, { schedule }) => (schedule(Due(lot), { afterMs: 10 }), lot))
      .onDeadline(Due, (state, due, { send }) => void (seen.push(state, due), send(Keep(state))))
      .onResult(Keep, (_, { result }, { end }) => void (seen.push(result), end()));
    const clock = new TestClock();
    const { api, databaseUrl } = await startTestService(
      {
        commands: [
          list,
          Kept.create(Keep, (lot, { save }) => save(Kept, lot.lotId, lot).then(() => lot)),
        ],
        queries: [
          answer(GetStates, async (asked, { load }) => [
            asked,
            await load(Lot, 'l1'),
            await load(Kept, 'l1'),
          ]),
        ],
        processors: [rows],
        sagas: [saga],
        routes: [
          route.command('POST /lots', List, { creates: '/states/:field' }),
          route.query('GET /lots/:lotId', GetRow),
          route.query('GET /states/:field', GetStates),
        ],
      },
      { clock, env: { ENTITY_CACHE_SIZE: '0' } },
    );
    const location = `/states/${encodeURIComponent(text)}`;
    for (const _ of ['first', 'repeat']) {
      expect(await api.post('/lots', sent, { 'idempotency-key': 'k' })).toMatchObject({
        body: sent,
        headers: { location },
      });
    }
    await clock.advance(10);
    expect(seen).toEqual([decoded, decoded, decoded]);
    expect((await api.get('/lots/l1')).body).toEqual(sent);
    const states = async () => (await api.get(`${location}?lotId=l1&list=${text}`)).body;
    expect(await states()).toEqual([sent, sent, sent]);
    await until(async () => (await runSql(databaseUrl, 'select from test.snapshots')).length > 0);
    expect(await states()).toEqual([sent, sent, sent]);
    expect(await runSql(databaseUrl, 'select payload from test.events')).toEqual([
      { payload: sent },
    ]);
    expect((await api.post('/lots', { lotId: 'l2', field: {} })).body.errors).toMatchObject([
      { path: 'field' },
    ]);
  });
});

it('tells apart, under one idempotency key, values whose fields are private', async () => {
  const link = z.codec(z.url(), z.instanceof(URL), {
    decode: (text) => new URL(text),
    encode: String,
  });
  const Visit = defineCommand('Visit', { schema: z.object({ link }) });
  const { commands } = await startTestService({ commands: [handle(Visit, () => undefined)] });
  const visit = (text) => commands.send(Visit({ link: new URL(text) }), { idempotencyKey: 'k' });
  await visit('https://a.example');
  await visit('https://a.example');
  await expect(visit('https://b.example')).rejects.toMatchObject({
    code: 'idempotency-key-reused',
  });
});

it('tells apart values of which only some fields are private', () => {
  class Money {
    currency = 'EUR';
    #cents;
    constructor(cents) {
      this.#cents = cents;
    }
    toJSON() {
      return this.#cents;
    }
  }
  expect(new Set([5, 5, 500].map((cents) => canonical(new Money(cents)))).size).toBe(2);
});

it('sorts and pages a list by a decimal’s value', async () => {
  const row = z.object({ lotId: z.string(), price: Amount });
  const Priced = defineEvent('Priced', { schema: row, tags: ({ lotId }) => ({ lot: lotId }) });
  const ListLots = defineList('ListLots', { row, sorts: ['price'] });
  const lots = defineProjection('lots', { row, tag: 'lot', key: 'lotId', lists: [ListLots] });
  const { store, api } = await startTestService({
    processors: [lots.createdBy(Priced, (lot) => lot)],
    routes: [route.pages('GET /lots', ListLots)],
  });
  const prices = ['-2', '-0.5', '9.5', '10.25', '100', `${huge}.05`];
  await store.append(prices.map((price, at) => Priced({ lotId: `l${9 - at}`, price })));
  const page = async (rest) =>
    (await api.get(`/lots?sort=price&limit=3${rest}`, { 'min-event-position': '6' })).body;
  const first = await page('');
  const { items } = await page(`&after=${first.next}`);
  expect([...first.items, ...items].map(({ price }) => price)).toEqual(prices);
});
