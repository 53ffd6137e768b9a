import { backgroundMessage, defineQuery } from '#messaging/internal';
import { answer, answerPaged, paging } from '#queries';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';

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
    await units.run(backgroundMessage('emit'), (unit) => {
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
