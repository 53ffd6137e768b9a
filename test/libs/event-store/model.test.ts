import { ConsistencyMarker } from '#event-store';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Blue, Green, openStore, Red } from './fixtures/store.ts';

const types = { Red, Green, Blue };
const names = Object.keys(types);
const keys = fc.shuffledSubarray(['a', 'b', 'c'], { maxLength: 3 });
const criteria = fc.array(
  fc.record({
    types: fc.subarray(names, { maxLength: 2 }),
    tags: keys.map((some) => some.map((key) => `key:${key}`)),
  }),
  { maxLength: 2 },
);
const append = fc.record({
  events: fc.array(fc.record({ name: fc.constantFrom(...names), keys }), { maxLength: 3 }),
  conditions: fc.array(fc.record({ criteria, behind: fc.nat(2) }), { maxLength: 2 }),
});
const read = fc.record({
  criteria,
  after: fc.nat(6),
  upTo: fc.option(fc.nat(20), { nil: undefined }),
  limit: fc.integer({ min: 1, max: 4 }),
  backwards: fc.boolean(),
});
// The appends of a round are sent together, so that they meet in batches.
const rounds = fc.array(fc.array(append, { minLength: 1, maxLength: 6 }), { maxLength: 4 });

/** The model: a list, and a filter that shares no code with the store. */
function select(log, items, after, upTo = Infinity) {
  const fits = (event, item) =>
    (item.types.length === 0 || item.types.includes(event.name)) &&
    !item.tags.some((tag) => !event.tags.includes(tag));
  return log.filter(
    (event) =>
      event.position > after && event.position <= upTo && items.some((item) => fits(event, item)),
  );
}

async function playRound(store, log, round) {
  const head = log.length;
  const tries = await Promise.all(
    round.map(async (planned) => {
      const events = planned.events.map(({ name, keys }) => types[name]({ keys }));
      const conditions = planned.conditions.map(({ criteria, behind }) => ({
        criteria,
        marker: new ConsistencyMarker(Math.max(0, head - behind)),
      }));
      const outcome = await store.append(events, conditions).catch((error) => error);
      return { events, conditions, outcome };
    }),
  );
  const broken = ({ conditions }, upTo) =>
    conditions.flatMap(({ criteria, marker }) => select(log, criteria, marker.position, upTo));

  // Taken in the order of their positions, the accepted appends must be a run of the model.
  const accepted = tries.filter(({ outcome }) => outcome instanceof ConsistencyMarker);
  for (const one of accepted.sort((a, b) => a.outcome.position - b.outcome.position)) {
    const before = one.outcome.position - one.events.length;
    if (one.events.length > 0) expect(before).toBe(log.length);
    expect(broken(one, before)).toEqual([]);
    for (const event of one.events) log.push({ ...event, position: log.length + 1 });
  }
  for (const one of tries.filter((other) => !accepted.includes(other))) {
    const { position, id, name } = broken(one).sort((a, b) => a.position - b.position)[0] ?? {};
    expect(one.outcome.details).toEqual({ event: { position, id, name } });
  }
}

it('appends, reads and counts as a list with a filter would', async () => {
  const { store, database } = await openStore();
  const property = fc.asyncProperty(
    rounds,
    fc.array(read, { maxLength: 3 }),
    async (all, reads) => {
      await database.pool.write('delete from events; delete from event_tags');
      const log = [];
      for (const round of all) await playRound(store, log, round);
      expect(await store.index.head()).toBe(log.length);
      for (const one of reads) {
        const expected = select(log, one.criteria, one.after, one.upTo).map(({ id }) => id);
        const found = [];
        for await (const { records } of store.pages(one))
          found.push(...records.map(({ id }) => id));
        expect(found).toEqual(one.backwards ? expected.reverse() : expected);
        expect(await store.index.count(one.criteria)).toBe(select(log, one.criteria, 0).length);
      }
    },
  );
  await fc.assert(property, { seed: 20_260_101, numRuns: 100 });
});
