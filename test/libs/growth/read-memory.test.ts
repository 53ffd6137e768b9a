import { defineQuery } from '#messaging';
import { answer, answerPaged, paging } from '#queries';
import { chore } from '#messaging/internal';
import { expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import { hashOf } from '../../../libs/processors/tokens/segment.ts';
import { clientOf } from '../../support/http.ts';
import { runSql } from '../../support/postgres.ts';
import { startProcess } from '../../support/process.ts';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { uploads, Viewed } from './fixtures/uploads.ts';

/** Runs these processors in a heap of 256 MB, on a database that `fill` has prepared. */
async function inSmallHeap(PROCESSORS, fill) {
  const idle = await startTestService(uploads, {
    env: { PROCESSORS: 'none', STATEMENT_TIMEOUT_MS: '60000' },
  });
  await fill(idle);
  await idle.stop();
  const node = await startProcess('test/libs/growth/fixtures/uploads-main.ts', {
    env: {
      NODE_OPTIONS: '--max-old-space-size=256',
      DATABASE_URL: idle.databaseUrl,
      PROCESSORS,
      STATEMENT_TIMEOUT_MS: '60000',
    },
  });
  onTestFinished(async () => {
    node.signal('SIGKILL');
    await node.exited;
  });
  const admin = clientOf(node.adminUrl, { authorization: `Bearer ${node.adminToken}` });
  async function survives(check) {
    await until(() => !node.running || check(), { timeoutMs: 150_000 });
    expect(node.running, node.output).toBe(true);
  }
  const caughtUp = (name) =>
    survives(async () => (await admin.get(`/admin/processors/${name}`)).body.lag === 0);
  return { node, survives, caughtUp, databaseUrl: idle.databaseUrl };
}

it(
  'has 64 segments hang at different large events, and one more processor pass them',
  { timeout: 180_000 },
  async () => {
    // An id for each of 16 segments. Each gets 20 events in a row, and hangs at the last.
    const ids = new Map();
    for (let id = 0; ids.size < 16; id++) ids.set(hashOf(`page:${id}`) & 15, id);
    const processors = 'reader,hoarder-0,hoarder-1,hoarder-2,hoarder-3';
    const { node, survives, caughtUp } = await inSmallHeap(processors, ({ database }) =>
      database.pool.write(
        `insert into events (position, id, time, version, type, tags, metadata, payload)
       select n, gen_random_uuid(), now(), 1, 'Uploaded', array['page:' || id], '{}',
         json_build_object('id', id::text, 'hangs', n % 20 = 0, 'text', repeat('x', 240000))
       from generate_series(1, 320) n, lateral (select ($1::int[])[(n + 19) / 20] as id) one`,
        [[...ids.values()]],
      ),
    );
    await survives(() => node.output.split('A segment hangs.').length === 65);
    await caughtUp('reader');
  },
);

it('folds small events into 800 rows of 240 kB', { timeout: 180_000 }, async () => {
  const { caughtUp, databaseUrl } = await inSmallHeap('views', async ({ database, store }) => {
    await database.pool.write(
      `insert into pages select n, repeat('x', 240000), 0, 0 from generate_series(1, 800) n`,
    );
    await store.append(Array.from({ length: 800 }, (_, at) => Viewed({ id: String(at + 1) })));
  });
  await caughtUp('views');
  expect(
    await runSql(databaseUrl, 'select views, count(*)::int from test.pages group by 1'),
  ).toEqual([{ views: 1, count: 800 }]);
});

const Watch = defineQuery('Watch', { schema: z.object({ key: z.string() }), result: z.string() });
const MEBIBYTE_IN_MEMORY = 'x'.repeat(512 * 1024 - 1024);

async function withSubscribers() {
  const { queries, units, updates } = await startTestService({
    queries: [answer(Watch, () => '')],
  });
  const dropped = [];
  const subscribe = async (key, options = {}) =>
    (await queries.subscribe(Watch({ key }), { ...options, onDropped: () => dropped.push(key) }))
      .updates;
  const marker = await subscribe('marker');
  /** Resolves when so many updates of 1 MiB for each key have reached the buffers. */
  async function emit(counts) {
    await units.run(chore('emit'), (unit) => {
      for (const [key, count] of Object.entries(counts)) {
        for (let n = 0; n < count; n++)
          updates.in(unit).emit(Watch, { key }, n + MEBIBYTE_IN_MEMORY);
      }
      updates.in(unit).emit(Watch, { key: 'marker' }, 'done');
    });
    await until(() => marker.next() !== undefined);
  }
  return { subscribe, emit, dropped };
}

function waitingIn(stream) {
  const numbers = [];
  for (let entry; (entry = stream.next());) numbers.push(parseInt(entry.message));
  return numbers;
}

it('bounds the bytes that wait for one subscriber', async () => {
  const { subscribe, emit, dropped } = await withSubscribers();
  const [failing, latest] = [
    await subscribe('a'),
    await subscribe('a', { onOverflow: 'keep-latest' }),
  ];
  await emit({ a: 18 });
  expect([waitingIn(failing).length, waitingIn(latest), dropped]).toEqual([16, [16, 17], ['a']]);
  expect(failing.error).toMatchObject({ code: 'subscription-overflow' });
});

it('drops the subscriber that is furthest behind when all together hold too much', async () => {
  const { subscribe, emit, dropped } = await withSubscribers();
  const counts = { a: 13, b: 15, c: 13, d: 13, e: 13 };
  const streams = await Promise.all([...'abcde', ...'aaaaaaaa'].map((key) => subscribe(key)));
  await emit(counts);
  // The subscribers of one key share its updates, which count once.
  expect(dropped).toEqual(['b']);
  expect(streams.slice(0, 5).map((stream) => waitingIn(stream).length)).toEqual([
    13, 0, 13, 13, 13,
  ]);
  expect(streams[1].error).toMatchObject({ code: 'subscription-overflow' });
});

it('fetches no more of a long list at once than its page size', async () => {
  const List = defineQuery('List', { schema: z.object(paging), result: z.int() });
  const [all, asked] = [[1, 2, 3, 4, 5, 6, 7], []];
  const fetch = async ({ after, limit }) => (asked.push(limit), all.slice(after, after + limit));
  const { queries } = await startTestService({
    queries: [answerPaged(List, fetch, { cursor: (n) => n, pageSize: 2 })],
  });
  expect(await queries.queryPage(List({ limit: 1000 }))).toEqual({ items: [1, 2], next: 2 });
  expect(await queries.stream(List({ limit: 1000 })).toArray()).toEqual(all);
  expect(asked).toEqual([3, 3, 2, 2, 2]);
});
