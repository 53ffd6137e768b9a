import { route } from '#http';
import { defineQuery, FrameworkError } from '#messaging';
import { answer } from '#queries';
import { sql } from 'kysely';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { until } from '../../support/until.ts';
import { shelves, startNode } from './fixtures/shelves.ts';

const GetTotal = defineQuery('GetTotal', { schema: z.object({}), result: z.int() });

it.each([
  ['a result', () => 0],
  ['a refusal', () => Promise.reject(new FrameworkError('not-found', 'There is no shelf.'))],
  ['a failure', () => Promise.reject(new Error('The row that must be there is not.'))],
])('keeps to Min-Event-Position when a reset after the wait leaves %s', async (_, ifEmpty) => {
  const feature = shelves();
  const operate = (action) => node.admin.post(`/admin/processors/shelves/${action}`);
  let isFirstRun = true;
  const getTotal = answer(
    GetTotal,
    async (_, { db }) => {
      const resets = isFirstRun;
      isFirstRun = false;
      if (resets) for (const action of ['pause', 'reset']) await operate(action);
      const { rows } = await sql<{ total: number }>`select total from shelves`.execute(db);
      if (resets) {
        // The replay is over before the answer, so positions alone do not show that there was one.
        await operate('resume');
        await until(async () => (await node.status()).lag === 0);
      }
      return rows[0]?.total ?? ifEmpty();
    },
    { reads: feature.processors },
  );
  const routes = [route.query('GET /total', GetTotal)];
  const node = await startNode({ ...feature, queries: [getTotal], routes });

  const position = await node.stock('s', 7);
  expect(await node.api.get('/total', { 'min-event-position': String(position) })).toMatchObject({
    status: 200,
    body: 7,
  });
});

it('stops running a query again once its timeout has passed', async () => {
  const feature = shelves();
  const timeoutMs = 1000;
  let churnsUntil = Infinity;
  const getTotal = answer(
    GetTotal,
    async () => {
      if (performance.now() < churnsUntil) await node.processors.control('shelves').release(0);
      return 7;
    },
    { reads: feature.processors },
  );
  const node = await startNode({ ...feature, queries: [getTotal] });
  const minPosition = await node.stock('s', 7);
  await node.reaches({ lag: 0 });

  churnsUntil = performance.now() + 10 * timeoutMs;
  await expect(node.queries.query(GetTotal({}), { minPosition, timeoutMs })).rejects.toMatchObject({
    code: 'unavailable',
    details: { reason: 'timeout' },
  });
});
