import { defineHandlers, streamingProcessor } from '#processors';
import { expect, it } from 'vitest';
import { runSql } from '../../support/postgres.ts';
import { migratedDatabase } from '../../support/service.ts';
import { openEvents } from '../../support/streams.ts';
import { until } from '../../support/until.ts';
import { session } from '../service/fixtures/checks.ts';
import { keepBusy, OWN_TABLE, shelves, startNode, Stocked } from './fixtures/shelves.ts';

const done = { rebuilding: false, rebuildError: null, rebuildProgress: null };
const oidOf = async (node) =>
  (await node.sql(`select 'test.${(await node.status()).tables[0]}'::regclass::oid`))[0].oid;

async function withOwnTable(feature, more = '') {
  const databaseUrl = await migratedDatabase();
  await runSql(databaseUrl, `${OWN_TABLE}; ${more}`);
  return startNode(feature, { databaseUrl });
}

/** Starts a rebuild that cannot switch until the function that this gives is called. */
async function heldRebuild(node) {
  const [{ table }] = await node.sql(`select 'test.' || tables[1] as "table" from test.processors`);
  // A reader that keeps the live table open also keeps the switch from happening.
  const reader = await session(node.databaseUrl, `begin; select from ${table}`);
  expect((await node.rebuild()).body).toMatchObject({ rebuilding: true });
  return () => reader.query('commit');
}

it('has no gap: reads and a subscriber on two nodes go on, through three rebuilds', async () => {
  const one = await startNode(shelves());
  const two = await startNode(shelves(), one);
  await one.fill(500, 20);
  const busy = keepBusy(() => [one, two]);
  await busy.more();
  const subscriber = await openEvents(`${two.url}/shelves/busy`);
  for (const node of [one, two, one]) {
    const before = await oidOf(node);
    expect((await node.rebuild()).status).toBe(200);
    await node.reaches(done);
    expect(await oidOf(node)).not.toBe(before);
    await busy.more();
  }
  expect(await busy.stop()).toEqual([]);
  await until(() => subscriber.events.at(-1).data.total === busy.traffic.written);
  const totals = subscriber.events.map(({ data }) => data.total);
  expect(totals).toEqual(totals.map((_, at) => totals[0] + at));
  expect(
    await one.sql(`select count(*)::int from test.shelves where total = 20 and shelf_id <> 'busy'`),
  ).toEqual([{ count: 500 }]);
  expect(await one.tables()).toHaveLength(1);
  expect((await one.admin.get('/admin/orphans')).body.items).toEqual([]);
}, 180_000);

it('mends wrong rows, and has the subscribers who saw them start afresh', async () => {
  const node = await startNode(shelves());
  await node.read('a', await node.stock('a', 5));
  await node.sql('update test.shelves set total = 999');
  const subscriber = await openEvents(`${node.url}/shelves/a`);
  await until(() => subscriber.events.length === 1);
  await node.rebuild();
  await subscriber.ended;
  expect(subscriber.events[1]).toMatchObject({ name: 'problem', data: { code: 'updates-lost' } });
  expect((await node.read('a')).body.total).toBe(5);
});

it('shows its progress, goes on after every node has gone, and waits for a reader of the live table', async () => {
  const first = await startNode(shelves());
  await first.fill(100, 5);
  await first.reaches({ lag: 0 });
  const release = await heldRebuild(first);
  await first.reaches({ rebuilding: true, rebuildProgress: 1, rebuildSecondsLeft: 0 });
  expect((await first.admin.get('/metrics')).body).toMatch(
    /myelin_processor_rebuilding\{processor="shelves".*\} 1/,
  );
  expect((await first.read('s1', await first.stock('s1'))).body.total).toBe(6);
  for (const action of ['rebuild', 'reset', 'segments/0/split', 'segments/0/merge']) {
    const { status, body } = await first.admin.post(`/admin/processors/shelves/${action}`);
    expect([status, body.detail]).toEqual([409, expect.stringContaining('being rebuilt')]);
  }
  await first.stop();
  const second = await startNode(shelves(), first);
  await release();
  await second.reaches(done);
  expect((await second.read('s1')).body.total).toBe(6);
}, 120_000);

it('is cancelled, and leaves the live table', async () => {
  const node = await startNode(shelves());
  await node.read('a', await node.stock('a'));
  const before = await oidOf(node);
  const release = await heldRebuild(node);
  expect((await node.admin.delete('/admin/processors/shelves/rebuild')).body).toMatchObject(done);
  await release();
  expect([await oidOf(node), (await node.tables()).length]).toEqual([before, 1]);
  expect((await node.admin.delete('/admin/processors/shelves/rebuild')).status).toBe(409);
});

it.each([true, false])(
  'fails with the cause, and leaves the live table (dead letters: %s)',
  async (parks) => {
    let broken = false;
    const worthOf = (n) => {
      if (broken && n === 7) throw new Error('Seven is out.');
      return n;
    };
    const node = await startNode(shelves({ worthOf, parks }));
    await node.stock('a', 1);
    await node.read('a', await node.stock('a', 7));
    const before = await oidOf(node);
    broken = true;
    await node.rebuild();
    await node.reaches({
      rebuilding: false,
      state: 'running',
      deadLetters: 0,
      rebuildError: expect.stringContaining('Seven is out.'),
    });
    expect([await oidOf(node), (await node.read('a')).body.total]).toEqual([before, 8]);
    expect(await node.tables()).toHaveLength(1);
    broken = false;
    await node.rebuild();
    await node.reaches(done);
  },
);

it('keeps the dead letters that still fail, and settles those that no longer do', async () => {
  const refused = new Set([7, 8]);
  const worthOf = (n) => (refused.has(n) ? n.no.such : n);
  const node = await startNode(shelves({ worthOf }));
  for (const [id, n] of [
    ['a', 1],
    ['a', 7],
    ['a', 2],
    ['b', 8],
  ])
    await node.stock(id, n);
  await node.reaches({ lag: 0, deadLetters: 3 });
  refused.delete(8);
  await node.rebuild();
  await node.reaches({ ...done, deadLetters: 2 });
  refused.clear();
  const subscriber = await openEvents(`${node.url}/shelves/a`);
  await until(() => subscriber.events.length === 1);
  expect((await node.admin.post('/admin/processors/shelves/dead-letters/retry')).body.handled).toBe(
    2,
  );
  await until(() => subscriber.events.length === 3);
  expect(await node.sql('select shelf_id, total::int from test.shelves order by 1')).toEqual([
    { shelf_id: 'a', total: 10 },
    { shelf_id: 'b', total: 8 },
  ]);
});

it('fails at an earlier event of a row than the live table has parked', async () => {
  const refused = new Set([7]);
  const node = await startNode(shelves({ worthOf: (n) => (refused.has(n) ? n.no.such : n) }));
  for (const n of [1, 2, 7]) await node.stock('a', n);
  await node.reaches({ lag: 0, deadLetters: 1 });
  refused.add(1);
  await node.rebuild();
  await node.reaches({ rebuilding: false, rebuildError: expect.stringContaining('position 1') });
  expect((await node.read('a')).body.total).toBe(3);
});

it('switches while another table of one of its views is being read', async () => {
  const node = await startNode(shelves());
  await node.sql(
    `create view joined as select total from test.${(await node.tables())[0]}, test.events`,
  );
  await session(node.databaseUrl, 'begin; select from test.events');
  await node.rebuild();
  await node.reaches(done);
});

it('starts again when other folds take charge of the processor', async () => {
  const first = await startNode(shelves());
  await first.read('a', await first.stock('a', 5));
  const release = await heldRebuild(first);
  await first.reaches({ rebuildProgress: 1 });
  await first.stop();
  const feature = shelves({ worthOf: (n) => n * 2, initial: { total: 0 } });
  const [projection] = feature.processors;
  const refolded = { ...projection, outline: { ...projection.outline, foldOf: () => 'doubled' } };
  const second = await startNode({ ...feature, processors: [refolded] }, first);
  await release();
  await second.reaches(done);
  expect((await second.read('a')).body.total).toBe(10);
  expect((await second.admin.get('/admin/orphans')).body.items).toEqual([]);
}, 120_000);

it('keeps the indexes, grants and views of a migration’s table, and runs no other handler again', async () => {
  let calls = 0;
  const { processors, routes } = shelves({ table: 'shelves' });
  const mail = defineHandlers('mail').on(Stocked, () => void calls++);
  const node = await withOwnTable(
    { routes, processors: [streamingProcessor('shelves', [...processors, mail])] },
    `create index by_total on test.shelves (total); grant select on test.shelves to public;
     create view public.report as select sum(total)::int from test.shelves`,
  );
  await node.read('a', await node.stock('a', 5));
  await node.sql('update test.shelves set total = 0');
  await node.rebuild();
  await node.reaches(done);
  expect(calls).toBe(1);
  expect(await node.sql('table public.report')).toEqual([{ sum: 5 }]);
  expect(
    await node.sql(`select indexname, has_table_privilege('public', 'test.shelves', 'select') as open
                    from pg_indexes where tablename = 'shelves' order by 1`),
  ).toEqual([
    { indexname: 'by_total', open: true },
    { indexname: 'shelves_pkey', open: true },
  ]);
});

it.each([
  ['alter table test.shelves add column remark text', 'its column remark'],
  ['create table notes (id text references test.shelves)', 'foreign key'],
  ['create materialized view copied as table test.shelves', 'materialized view'],
])('refuses a table whose copy would lose something: %s', async (change, reason) => {
  const node = await withOwnTable(shelves({ table: 'shelves' }), change);
  const { status, body } = await node.rebuild();
  expect([status, body.detail]).toEqual([409, expect.stringContaining(reason)]);
});

it('refuses a processor with no projection, and beside a node of the first release', async () => {
  const feature = shelves();
  const node = await startNode({ processors: [...feature.processors, defineHandlers('mail')] });
  expect((await node.admin.post('/admin/processors/mail/rebuild')).body.detail).toContain(
    'no projection',
  );
  await node.sql(`insert into test.nodes values ('old', '{}', now() + interval '1 hour')`);
  expect((await node.rebuild()).body.detail).toContain('first release');
});
