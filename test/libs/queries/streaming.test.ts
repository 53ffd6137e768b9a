import { getEventListeners } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { defineQuery, MessageQueue } from '#messaging';
import { answer, answerMany, answerPaged, paging } from '#queries';
import { sql } from 'kysely';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { latch, range, take } from './fixtures/helpers.ts';

const Numbers = defineQuery('Numbers', { schema: z.object(paging), result: z.int() });
const cursor = (n) => n;

function numbersUpTo(last, fetched = []) {
  const fetch = async ({ after, limit }, { db }) => {
    fetched.push(after);
    const end = Math.min(last, after + limit);
    const { rows } = await sql`select generate_series(${after + 1}::int, ${end}::int) n`.execute(
      db,
    );
    return rows.map(({ n }) => n);
  };
  return answerPaged(Numbers, fetch, { cursor });
}

it('starts when consumed, and fetches a stretch only when it is wanted', async () => {
  const fetched = [];
  const { queries } = await startTestService({ queries: [numbersUpTo(2500, fetched)] });
  const stream = queries.stream(Numbers({}));
  await nextTurn();
  expect(fetched).toEqual([]);
  expect(await take(stream, 200)).toEqual(range(1, 200));
  await nextTurn();
  expect(fetched).toEqual([0, 101]);
  expect(await stream.toArray()).toEqual(range(201, 2500));
  expect(fetched).toEqual([0, 101, 1101, 2101]);
});

it('holds neither a connection nor a turn for a reader that has paused', async () => {
  const env = { DATABASE_POOL_SIZE: '2', MAX_QUERIES_RUNNING: '1' };
  const { queries } = await startTestService({ queries: [numbersUpTo(5000)] }, { env });
  const streams = range(1, 10).map(() => queries.stream(Numbers({})));
  await Promise.all(streams.map((stream) => take(stream, 150)));
  expect(await queries.queryPage(Numbers({ limit: 1 }))).toEqual({ items: [1], next: 1 });
  for (const stream of streams) stream.close();
});

it('stops its handler when the consumer leaves, and lets go of the caller’s signal', async () => {
  let ended;
  const endless = answerMany(Numbers, function* (_, { signal }) {
    try {
      for (let n = 0; ; n++) yield n;
    } finally {
      ended = signal;
    }
  });
  const { queries } = await startTestService({ queries: [endless] });
  const { signal } = new AbortController();
  expect(await queries.stream(Numbers({}), { signal }).first()).toBe(0);
  await until(() => ended.aborted && getEventListeners(signal, 'abort').length === 0);
});

it('closes a stream that a handler returns after the consumer has left', async () => {
  const [called, late, queue] = [latch(), latch(), new MessageQueue()];
  const handler = answerMany(Numbers, () => (called.open(), late.opened));
  const { queries } = await startTestService({ queries: [handler] });
  const stream = queries.stream(Numbers({}));
  stream.peek();
  await called.opened;
  stream.close();
  await nextTurn();
  late.open(queue.stream);
  await until(() => queue.stream.isClosed());
});

it('fails, rather than completes, when it is aborted or times out midway', async () => {
  const quiet = answerMany(Numbers, () => {
    const queue = new MessageQueue();
    queue.offer(1);
    return queue.stream;
  });
  const { queries } = await startTestService({ queries: [quiet] });
  const caller = new AbortController();
  const aborted = queries.stream(Numbers({}), { signal: caller.signal });
  await expect(aborted.onNext(() => caller.abort(new Error('Gone.'))).toArray()).rejects.toThrow(
    'Gone.',
  );
  await expect(queries.stream(Numbers({}), { timeoutMs: 20 }).toArray()).rejects.toThrow('20 ms');
});

it('streams a single result as one', async () => {
  const { queries } = await startTestService({ queries: [answer(Numbers, () => 7)] });
  expect(await queries.stream(Numbers({})).toArray()).toEqual([7]);
});

it('fails instead of repeating for ever when a paged handler ignores `after`', async () => {
  const stuck = answerPaged(Numbers, async ({ limit }) => range(1, limit), { cursor });
  const { queries } = await startTestService({ queries: [stuck] });
  await expect(take(queries.stream(Numbers({})), 5000)).rejects.toThrow('do not lie after 1000');
});
