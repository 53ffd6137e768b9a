import { handle } from '#commands';
import { defineDecisionModel } from '#entities';
import { defineCommand, defineEvent } from '#messaging';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../../support/service.ts';

const Issued = defineEvent('Issued', {
  schema: z.object({ number: z.int() }),
  tags: () => ({ series: 'main' }),
});
const Issue = defineCommand('Issue', { schema: z.object({}), result: z.int() });
const issuing = (model) => ({
  commands: [
    handle(Issue, async (_, { load, append }) => {
      const number = (await load(model, 'main')) + 1;
      append(Issued({ number }));
      return number;
    }),
  ],
});

/** A node that has only just started, on a log of 3,000 invoices, and the numbers that it folds. */
async function restarted(options) {
  const folded = [];
  const LastNumber = defineDecisionModel('LastNumber', {
    tags: (series: string) => ({ series }),
    initial: 0,
    ...options,
  }).on(Issued, (_, { number }) => (folded.push(number), number));
  const first = await startTestService(issuing(LastNumber));
  expect(await first.commands.send(Issue({}))).toBe(1);
  for (const from of [2, 1001, 2000]) {
    await first.store.append(Array.from({ length: 999 }, (_, at) => Issued({ number: from + at })));
  }
  expect(await first.commands.send(Issue({}))).toBe(2999);
  await first.history.snapshots.idle();
  const node = await startTestService(issuing(LastNumber), {
    env: { DATABASE_URL: first.databaseUrl },
  });
  folded.length = 0;
  return { first, node, folded };
}

test('a model that needs only the latest event reads one', async () => {
  const { node, folded } = await restarted({ latestOnly: true });
  expect(await node.commands.send(Issue({}))).toBe(3000);
  expect(folded).toEqual([2999, 3000]);
});

test('such a model gives each number once, on two nodes', async () => {
  const { first, node } = await restarted({ latestOnly: true });
  const numbers = await Promise.all(
    Array.from({ length: 40 }, (_, at) => [first, node][at % 2].commands.send(Issue({}))),
  );
  expect(numbers.sort()).toEqual(Array.from({ length: 40 }, (_, at) => 3000 + at));
});

test('a model with snapshots starts from the last of them', async () => {
  const { node, folded } = await restarted({ snapshots: { schema: z.int(), everyEvents: 100 } });
  expect(await node.commands.send(Issue({}))).toBe(3000);
  expect(folded).toEqual([2999, 3000]);
});

test('a model cannot have both', () => {
  const options = {
    tags: () => ({}),
    initial: 0,
    latestOnly: true,
    snapshots: { schema: z.int() },
  };
  expect(() => defineDecisionModel('Both', options)).toThrow('snapshots would save nothing');
});
