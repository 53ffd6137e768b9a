import { defineQuery } from '#messaging';
import { answer, answerMany } from '#queries';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { counters, counterService } from './fixtures/counters.ts';
import { latch, never } from './fixtures/helpers.ts';

const GetQuote = defineQuery('GetQuote', { schema: z.object({}), result: z.string() });
const long = { timeoutMs: 50_000 };

it('yields answers as they come', async () => {
  const slow = latch();
  const handlers = [answer(GetQuote, () => slow.opened), answerMany(GetQuote, () => ['a', 'b'])];
  const { queries } = await startTestService({ queries: handlers });
  const quotes = [];
  for await (const quote of queries.scatter(GetQuote({}), long)) {
    if (quotes.push(quote) === 2) slow.open('slow');
  }
  expect(quotes).toEqual(['a', 'b', 'slow']);
});

it('is empty with no handler', async () => {
  const { queries } = await startTestService({});
  expect(await queries.gather(GetQuote({}), long)).toEqual({ answers: [], failures: [] });
});

it('reports and leaves out handlers that fail, are late, or wait for a read model', async () => {
  const handlers = [
    answer(GetQuote, () => Promise.reject(new Error('Broken.'))),
    answer(GetQuote, never),
    answer(GetQuote, () => 'behind', { reads: [counters] }),
    answer(GetQuote, () => 'in time'),
  ];
  const { queries } = await startTestService(counterService({ queries: handlers }));
  const reported = [];
  queries.errorHandlers.add((error) => reported.push(error));
  const gathering = queries.gather(GetQuote({}), { timeoutMs: 200, minPosition: 99 });
  const overdue = new Promise((resolve) => setTimeout(resolve, 4000, 'overdue').unref());
  const gathered = await Promise.race([gathering, overdue]);
  expect(gathered).toEqual({ answers: ['in time'], failures: reported });
  const codes = reported.map((error) => error.code ?? error.message).sort();
  expect(codes).toEqual(['Broken.', 'read-model-behind', 'unavailable']);
});

it('stops the other handlers when the consumer has had enough', async () => {
  let signal;
  const stuck = answer(GetQuote, (_, context) => (({ signal } = context), never()));
  const { queries } = await startTestService({ queries: [stuck, answer(GetQuote, () => 'a')] });
  const reported = [];
  queries.errorHandlers.add((error) => reported.push(error));
  expect(await queries.scatter(GetQuote({}), long).first()).toBe('a');
  await until(() => signal.aborted);
  expect(reported).toEqual([]);
});

it('fails, rather than seem whole, when its caller aborts', async () => {
  const caller = new AbortController();
  const stuck = answer(GetQuote, () => (caller.abort(new Error('Gone.')), never()));
  const { queries } = await startTestService({ queries: [stuck] });
  const gathering = queries.gather(GetQuote({}), { ...long, signal: caller.signal });
  await expect(gathering).rejects.toThrow('Gone.');
});
