import { allEvents, ConsistencyMarker, matching } from '#event-store';
import { backgroundMessage } from '#messaging/internal';
import { expect, it } from 'vitest';
import { Green, openStore, Red } from './fixtures/store.ts';

const SIZE = 30_000;

// Nearly all events are of one type and have one tag in common, which tempts a planner to scan.
const fill = (from, to) => `
  insert into events (position, id, time, version, type, tags, correlation_id, metadata, payload)
  select n, gen_random_uuid(), now(), 1, case when n % 10000 = 1 then 'Green' else 'Red' end,
         array['key:' || n % 10000, 'key:common'], n, '{}', '{}'
  from generate_series(${from}, ${to}) n;
  insert into event_tags select position, unnest(tags) from events where position >= ${from}`;

const ANALYZE = 'analyze events, event_tags';

const BLOCKS = `
  select sum(pg_stat_get_xact_blocks_fetched(oid))::int as n from pg_class
  where relnamespace = current_schema()::regnamespace`;

const criteria = {
  'a rare tag': matching({ tags: { key: '7' } }),
  'a common tag': matching({ tags: { key: 'common' } }),
  'two tags and a type': matching({ types: [Red], tags: { key: ['7', 'common'] } }),
  'a common tag and a rare type': matching({ types: [Green], tags: { key: 'common' } }),
  'a common tag and an absent type': matching({ types: ['Absent'], tags: { key: 'common' } }),
  'a rare tag and a common type': matching({ types: [Red, Green], tags: { key: '7' } }),
  'a common tag and then a rare one': matching({ tags: { key: ['common', '7'] } }),
  'a rare type': matching({ types: [Green] }),
  'a common type': matching({ types: [Red] }),
  'an absent type': matching({ types: ['Absent'] }),
  'all events': allEvents,
};

function operations(store) {
  const read = (range) => (criteria, unit) => store.read({ criteria, limit: 5, ...range }, unit);
  const append = (position) => (criteria, _, transaction) =>
    store
      .append([Red({ keys: ['new'] })], [{ criteria, marker: new ConsistencyMarker(position) }], {
        transaction,
      })
      .catch((error) => expect(error.code).toBe('concurrency-conflict'));
  return {
    'read the first': read({}),
    'read the first few': read({ upTo: 2 }),
    'read the last few': read({ after: SIZE - 2 }),
    'read back from the head': read({ backwards: true }),
    'read the first few backwards': read({ backwards: true, upTo: 2 }),
    'read the last few backwards': read({ backwards: true, after: SIZE - 2 }),
    'append on the origin': append(0),
    'append on the head': append(SIZE),
    'find the last but one': (criteria, unit) =>
      store.index.positionBeforeLast(1, criteria, SIZE, unit),
  };
}

/** The blocks of tables and indexes that each operation touches, where they are over `limit`. */
async function costlierThan(limit, { store, units, database }) {
  const found = {};
  for (const [name, operation] of Object.entries(operations(store))) {
    for (const [kind, items] of Object.entries(criteria)) {
      const undo = new Error('Only measuring.');
      const measuring = units.run(backgroundMessage('Measure'), async (unit) => {
        const execute = database.executeIn(unit);
        const blocks = async () => (await execute(BLOCKS)).rows[0].n;
        const before = await blocks();
        await operation(items, unit, execute);
        const touched = (await blocks()) - before;
        if (touched > limit) found[`${name}, by ${kind}`] = touched;
        throw undo;
      });
      await expect(measuring).rejects.toBe(undo);
    }
  }
  return found;
}

it.each([
  ['on empty tables', 0, ''],
  ['with statistics of empty tables', 0, ANALYZE],
  ['with statistics of small tables', 20, ANALYZE],
  ['with statistics of the full tables', SIZE, ANALYZE],
])('touches a few blocks of a large store when planned %s', async (_, size, analyze) => {
  // One connection, which keeps the plans that it makes first.
  const node = await openStore({ poolSize: 1, statementTimeoutMs: 50_000 });
  const { pool } = node.database;
  await pool.write(`alter table events set (autovacuum_enabled = off);
    alter table event_tags set (autovacuum_enabled = off); ${fill(1, size)}; ${analyze}`);
  await costlierThan(Infinity, node);
  await pool.write(fill(size + 1, SIZE));
  expect(await costlierThan(70, node)).toEqual({});
});
