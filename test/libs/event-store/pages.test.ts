import { allEvents, matching } from '#event-store';
import { expect, it } from 'vitest';
import { openStore, Red } from './fixtures/store.ts';

const upTo = (count) => Array.from({ length: count }, (_, at) => at + 1);

async function positionsOf(store, read) {
  const positions = [];
  for await (const { records } of store.pages(read))
    positions.push(...records.map((one) => one.position));
  return positions;
}

it.each([[['a']], [['a', 'b']]])(
  'reads on to the end when a criterion repeats a type (tags: %s)',
  async (key) => {
    const { store } = await openStore();
    await store.append(upTo(30).map(() => Red({ keys: ['a', 'b'] })));
    const criteria = matching({ types: [Red, Red], tags: { key } });
    expect(await positionsOf(store, { criteria, limit: 10 })).toEqual(upTo(30));
  },
);

it('gives each copy of a large event that is stored twice its own position', async () => {
  const { store } = await openStore();
  const events = upTo(30).map(() => Red({ keys: ['a'], note: 'x'.repeat(5000) }));
  await store.append([...events, events[2]]);
  expect(await positionsOf(store, { criteria: allEvents })).toEqual(upTo(31));
});
