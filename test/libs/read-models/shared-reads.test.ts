import pg from 'pg';
import { expect, it, onTestFinished, vi } from 'vitest';
import { gate } from '../processors/fixtures/helpers.ts';
import { OWN_TABLE, shelves, startNode } from './fixtures/shelves.ts';
import { runSql } from '../../support/postgres.ts';
import { freshDatabase } from '../../support/service.ts';

async function start(feature = shelves(), other?) {
  const node = await startNode(feature, other);
  const GetShelf = feature.routes[0].type;
  const ask = (shelfId, options?) => node.queries.query(GetShelf({ shelfId }), options);
  return { ...node, GetShelf, ask };
}

/** Notes the keys of each statement that reads by key, and lets `after` hold its answer back. */
function watchReads(after = () => undefined) {
  const batches = [];
  const { query } = pg.Client.prototype;
  const spy = vi.spyOn(pg.Client.prototype, 'query').mockImplementation(function (...given) {
    const { text = given[0], values = given[1] } = given[0];
    const result = query.apply(this, given);
    if (!/^select .* as "row key" from \S+ where \S+ = any \(\$1\)$/.test(text)) return result;
    batches.push(values[0]);
    return result.then(async (rows) => (await after(), rows));
  });
  onTestFinished(() => spy.mockRestore());
  return batches;
}

it('answers reads that wait together from one statement, each with its own row', async () => {
  const node = await start();
  await node.stock('a', 1);
  await node.read('b', await node.stock('b', 2));
  const batches = watchReads();
  const answers = await Promise.allSettled(['a', 'b', 'none', 'a'].map((id) => node.ask(id)));
  expect(answers.map(({ value, reason }) => value?.total ?? reason.code)).toEqual([
    1,
    2,
    'not-found',
    1,
  ]);
  expect(batches).toEqual([['a', 'b', 'none', 'a']]);
});

it('never gives a read the answer of a statement that was sent before it', async () => {
  const node = await start();
  await node.read('a', await node.stock('a'));
  const held = gate();
  watchReads(() => held.arrivals === 0 && held.pass());
  const early = node.ask('a');
  await held.reached();
  await node.stock('a');
  await node.reaches({ lag: 0 });
  const late = node.ask('a');
  held.open();
  expect([(await early).total, (await late).total]).toEqual([1, 2]);
});

it('fails only the read whose key the table’s column cannot hold', async () => {
  const databaseUrl = await freshDatabase();
  await runSql(databaseUrl, OWN_TABLE.replace('shelf_id text', 'shelf_id uuid'));
  const node = await start(shelves({ table: 'shelves' }), { databaseUrl });
  const id = crypto.randomUUID();
  await node.read(id, await node.stock(id));
  const answers = await Promise.allSettled([id, 'no uuid', id].map((one) => node.ask(one)));
  expect(answers.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled']);
});

it('reads a table while a processor of the same name has used up its share of the pool', async () => {
  const node = await start();
  await node.read('a', await node.stock('a'));
  const [table] = await node.tables();
  for (let leave; (leave = node.database.pool.bulkhead.tryEnter(table));) onTestFinished(leave);
  expect((await node.ask('a')).total).toBe(1);
});

it('lets a unit with an open transaction read what it has written', async () => {
  const node = await start();
  await node.read('a', await node.stock('a'));
  const [table] = await node.tables();
  const totals = await node.units.run(node.GetShelf({ shelfId: 'a' }), async (unit) => {
    await node.database.executeIn(unit)(`update "${table}" set total = 7`);
    return [(await node.ask('a', { unit })).total, (await node.ask('a')).total];
  });
  expect(totals).toEqual([7, 1]);
});
