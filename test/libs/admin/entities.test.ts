import { defineEntity, defineStoredEntity } from '#entities';
import { codecs, defineCommand, defineEvent, defineQuery } from '#messaging';
import { answer } from '#queries';
import { TestClock } from '#testing';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { runSql } from '../../support/postgres.ts';
import { startTestService } from '../../support/service.ts';

const schema = z.object({ basketId: z.string(), item: z.string().default('tea') });
const tags = ({ basketId }) => ({ basket: basketId });
const [Added, Binned] = ['Added', 'Binned'].map((name) => defineEvent(name, { schema, tags }));
const [Add, Keep] = ['Add', 'Keep'].map((name) => defineCommand(name, { schema }));
const state = z.object({ count: codecs.bigint, items: z.record(z.string(), z.int()) });

let folds = 0;
function adding({ count, items }, { item }) {
  folds++;
  if (item === 'bomb') throw new Error('Boom.');
  return { count: count + 1n, items: { ...items, [item]: (items[item] ?? 0) + 1 } };
}

const Basket = defineEntity('Basket', { tag: 'basket', state })
  .createdBy(Added, (added) => adding({ count: 0n, items: {} }, added))
  .on(Added, adding)
  .deletedBy(Binned);
const Shelf = defineStoredEntity('Shelf', { state: schema, idField: 'basketId' });

const GetPast = defineQuery('GetPast', {
  schema: z
    .object({ id: z.string(), version: z.int(), position: z.int(), time: codecs.date })
    .partial(),
  result: state,
});
const getPast = answer(GetPast, ({ id, ...asOf }, { loadAsOf }) => loadAsOf(Basket, id, asOf));

async function start(options?) {
  const commands = [
    Basket.handleOrCreate(Add, (_, added, { append }) => append(Added(added))),
    Shelf.create(Keep, (kept, { save }) => save(Shelf, kept.basketId, kept)),
  ];
  const service = await startTestService({ commands, queries: [getPast] }, options);
  const read = async (path) => (await service.admin.get(`/admin/entities/${path}`)).body;
  const countAsOf = (asOf) =>
    service.queries.query(GetPast({ id: 'a', ...asOf })).then(
      ({ count }) => Number(count),
      ({ code }) => code,
    );
  return { ...service, read, countAsOf };
}

it('loads an entity as of a version, a position or a time', async () => {
  const clock = new TestClock('2030-01-01');
  const { commands, store, countAsOf } = await start({ clock });
  for (const basketId of ['a', 'b', 'a', 'b', 'a']) {
    await commands.send(Add({ basketId }));
    await clock.advance(86_400_000);
  }
  await store.append([Binned({ basketId: 'a' })]);
  const all = (key, values) => Promise.all(values.map((value) => countAsOf({ [key]: value })));
  expect(await all('version', [0, 1, 3, 4, 5, -1])).toEqual([
    'not-found',
    1,
    3,
    'deleted',
    'not-found',
    'invalid-request',
  ]);
  expect(await all('position', [0, 2, 3, 99])).toEqual(['not-found', 1, 2, 'deleted']);
  expect(
    await all(
      'time',
      ['2029-12-31', '2030-01-02', '2030-01-03'].map((day) => new Date(day)),
    ),
  ).toEqual(['not-found', 1, 2]);
  expect([await countAsOf({}), await countAsOf({ version: 1, position: 1 })]).toEqual([
    'invalid-request',
    'invalid-request',
  ]);
});

it('shows a state, now or then, and what each event changed', async () => {
  const { commands, store, read } = await start();
  const basketId = 'a/b %?';
  const path = `Basket/${encodeURIComponent(basketId)}`;
  await commands.send(Keep({ basketId: 's' }));
  await store.append([
    Added({ basketId: 'other' }),
    Added({ basketId }),
    Added({ basketId, item: '<b>' }),
  ]);
  expect(await read(path)).toEqual({
    state: { count: '2', items: { tea: 1, '<b>': 1 } },
    version: 2,
    position: 3,
    deleted: false,
  });
  expect(await read(`${path}?version=1`)).toMatchObject({
    state: { count: '1' },
    version: 1,
    position: 2,
  });
  await store.append([Binned({ basketId })]);
  expect(await read(path)).toMatchObject({ state: null, deleted: true });
  expect(await read(`${path}/history?after=1&limit=1`)).toMatchObject({
    items: [
      {
        version: 2,
        event: { position: 3 },
        changes: [
          { path: 'count', before: '1', after: '2' },
          { path: 'items.<b>', after: 1 },
        ],
      },
    ],
    next: 2,
  });
  expect(await read(`${path}/history?after=2`)).toMatchObject({
    items: [{ deleted: true }],
    next: null,
  });
  expect(await read('Shelf/s')).toMatchObject({
    state: { item: 'tea' },
    version: 1,
    position: null,
  });
  const codes = [
    'Basket/none',
    'Basket/none?version=0',
    'Nothing/a',
    `${path}?version=9`,
    'Shelf/s?version=1',
    `${path}?version=x`,
  ].map(async (one) => (await read(one)).code);
  expect(await Promise.all(codes)).toEqual([
    'not-found',
    'not-found',
    'not-found',
    'not-found',
    'invalid-request',
    'invalid-request',
  ]);
});

it('ends a history at the event that cannot be folded', async () => {
  const { store, read } = await start();
  await store.append(['tea', 'bomb', 'tea'].map((item) => Added({ basketId: 'a', item })));
  expect(await read('Basket/a/history')).toMatchObject({
    items: [{ version: 1 }, { version: 2, error: expect.stringContaining('Boom.') }],
    next: null,
  });
});

it('folds a long history once, however it is paged, and forgets it when the log goes back', async () => {
  const { store, databaseUrl, read, countAsOf } = await start();
  for (let page = 0; page < 40; page++)
    await store.append(Array.from({ length: 1000 }, () => Added({ basketId: 'a' })));
  expect(await countAsOf({ version: 39_990 })).toBe(39_990);
  for (const after of [39_975, 39_950, 20_500, 1500]) {
    folds = 0;
    expect((await read(`Basket/a/history?after=${after}`)).items[0].changes[0]).toEqual({
      path: 'count',
      before: String(after),
      after: String(after + 1),
    });
    expect(folds).toBeLessThan(3000);
  }
  await runSql(
    databaseUrl,
    'set session_replication_role = replica; delete from test.event_tags where position > 500; delete from test.events where position > 500',
  );
  expect(await countAsOf({ position: 30_000 })).toBe(500);
});
