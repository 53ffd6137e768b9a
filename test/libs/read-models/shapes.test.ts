import { streamingProcessor } from '#processors';
import { describe, expect, it } from 'vitest';
import { runSql } from '../../support/postgres.ts';
import { migratedDatabase } from '../../support/service.ts';
import { openEvents } from '../../support/streams.ts';
import { until } from '../../support/until.ts';
import { keepBusy, OWN_TABLE, shelves, startNode } from './fixtures/shelves.ts';

const isReady = async (node) => (await node.admin.get('/health/ready')).status === 200;
const orphansOf = async (node) => (await node.admin.get('/admin/orphans')).body.items;
const viewShows = (node, columns) =>
  until(async () =>
    expect(Object.keys((await node.sql('table test.shelves'))[0])).toEqual(columns),
  );

describe('a new shape', () => {
  it('serves through a rolling deploy, a rollback and another deploy', async () => {
    let serving = [await startNode(shelves())];
    await serving[0].fill(200, 10);
    await serving[0].sql('create view public.report as select sum(total)::int from test.shelves');
    const busy = keepBusy(() => serving);
    for (const counts of [true, false, true]) {
      const [old] = serving;
      const node = await startNode(shelves({ counts }), old);
      await until(() => isReady(node));
      serving = [old, node];
      await busy.more();
      const subscribers = await Promise.all(
        serving.map(({ url }) => openEvents(`${url}/shelves/busy`)),
      );
      await busy.more();
      for (const [at, { events }] of subscribers.entries()) {
        // Each hears of every change once, from its own release's table.
        const totals = events.map(({ data }) => data.total);
        expect(totals).toEqual(totals.map((_, index) => totals[0] + index));
        expect(new Set(events.map(({ data }) => 'count' in data))).toEqual(
          new Set([counts === (at === 1)]),
        );
      }
      serving = [node];
      await busy.more();
      await old.stop();
      await viewShows(node, ['shelf_id', 'total', 'position', 'count']);
    }
    expect(await busy.stop()).toEqual([]);
    const [node] = serving;
    expect((await node.read('s7')).body).toEqual({ shelfId: 's7', total: 10, count: 10 });
    expect([(await node.tables()).length, await orphansOf(node)]).toEqual([2, []]);
    expect((await node.admin.delete('/admin/processors/shelves')).status).toBe(409);
    const total = 2000 + busy.traffic.written;
    expect(await node.sql('table public.report')).toEqual([{ sum: total }]);
  }, 180_000);

  it('keeps its node unready, and its reads waiting, until its table has caught up', async () => {
    const old = await startNode(shelves());
    await old.read('a', await old.stock('a'));
    const idle = await startNode(shelves({ revision: 2 }), old, { PROCESSORS: 'none' });
    expect((await idle.admin.get('/health/ready')).body.detail).toContain(
      'table of shelves is behind',
    );
    expect(await idle.status()).toMatchObject({
      name: 'shelves',
      rebuilding: true,
      rebuildProgress: 0,
    });
    expect((await idle.read('a')).body.code).toBe('read-model-behind');
    const waiting = idle.read('a');
    await startNode(shelves({ revision: 2 }), old, { PROCESSORS: 'shelves' });
    await waiting;
    await until(() => isReady(idle));
    expect((await idle.read('a')).body.total).toBe(1);
    expect(await idle.status()).toMatchObject({ rebuilding: false });
  }, 60_000);

  it('becomes ready under steady writes, though its table is always a little behind', async () => {
    const old = await startNode(shelves());
    await old.read('a', await old.stock('a'));
    const [table] = await old.tables();
    const node = await startNode(shelves({ counts: true }), old);
    await until(() => isReady(node));
    await old.stop();
    await node.sql(`
      create function test.slow() returns trigger language plpgsql
        as 'begin perform pg_sleep(0.5); return null; end';
      create trigger slow after insert on test.${table} execute function test.slow()`);
    let writes = true;
    await node.stock('a');
    const writers = ['a', 'b', 'c', 'd'].map(async (shelf) => {
      while (writes) await node.stock(shelf);
    });
    const rolledBack = await startNode(shelves(), node);
    await until(() => isReady(rolledBack)).finally(() => (writes = false));
    await Promise.all(writers);
    const { total } = (await node.read('a', await node.stock('a'))).body;
    await until(async () => expect((await rolledBack.read('a')).body.total).toBe(total));
  });

  it('does not take over while it parks an event that the old shape has handled', async () => {
    const old = await startNode(shelves());
    await old.read('a', await old.stock('a', 7));
    let worthOf = (n) => n.no.such;
    const node = await startNode(shelves({ counts: true, worthOf: (n) => worthOf(n) }), old);
    await node.reaches({
      lag: 0,
      rebuilding: true,
      rebuildError: expect.stringContaining('Stocked at position 1'),
    });
    expect([await isReady(node), (await old.read('a')).body.total]).toEqual([false, 7]);
    await old.stop();
    await until(() => isReady(node));
    expect((await node.read('a')).body.code).toBe('read-model-behind');
    worthOf = (n) => n;
    await node.admin.post('/admin/processors/shelves/dead-letters/retry');
    await until(async () => (await node.read('a')).body.total === 7);
  });

  it('takes over though it parks an event that the old shape never came to', async () => {
    const old = await startNode(shelves());
    await old.read('a', await old.stock('a'));
    await old.stop();
    const next = () => shelves({ counts: true, worthOf: (n) => (n === 7 ? n.no.such : n) });
    await (await startNode(next(), old, { PROCESSORS: 'none' })).stock('b', 7);
    const node = await startNode(next(), old);
    await node.reaches({ rebuilding: false, deadLetters: 1 });
    expect((await node.read('a')).body.total).toBe(1);
  });

  it('drops the old table an hour after its last use, and a later rollback builds that again', async () => {
    const old = await startNode(shelves());
    await old.read('a', await old.stock('a'));
    const node = await startNode(shelves({ counts: true }), old);
    async function tablesAfterAnHour() {
      await node.sql(`update test.processors set used_at = now() - interval '61 minutes'`);
      await node.processors.readModels.sweep();
      return (await node.tables()).length;
    }
    await until(() => isReady(node));
    expect(await tablesAfterAnHour()).toBe(2);
    await old.stop();
    await until(async () => (await tablesAfterAnHour()) === 1);
    await node.stop();
    const again = await startNode(shelves(), node);
    await until(async () =>
      expect((await again.read('a')).body).toEqual({ shelfId: 'a', total: 1 }),
    );
    await viewShows(again, ['shelf_id', 'total', 'position']);
  });

  it('has an old node whose table nobody fills report unready', async () => {
    const old = await startNode(shelves(), undefined, { PROCESSORS: 'none' });
    const node = await startNode(shelves({ counts: true }), old);
    await node.read('a', await node.stock('a'));
    await until(async () => !(await isReady(old)));
    await startNode(shelves(), old);
    await until(() => isReady(old));
  });

  it('is made once by nodes that start together, and by none that may not migrate', async () => {
    const old = await startNode(shelves());
    const next = () => shelves({ counts: true, indexes: ['count'] });
    await expect(startNode(next(), old, { MIGRATE_ON_START: 'false' })).rejects.toThrow(
      /lacks the table shelves_\w+\. Run migrate/,
    );
    await Promise.all([1, 2, 3].map(() => startNode(next(), old)));
    expect(await old.tables()).toHaveLength(2);
    expect(
      await old.sql(`select from pg_indexes where indexdef like '%shelves%(count)'`),
    ).toHaveLength(1);
  });
});

describe('a table of a migration', () => {
  async function released() {
    const databaseUrl = await migratedDatabase();
    await runSql(databaseUrl, OWN_TABLE);
    const node = await startNode(shelves({ table: 'shelves' }), { databaseUrl });
    await node.read('a', await node.stock('a', 5));
    return node;
  }

  it('becomes the derived table with its rows and its processor, while the old release goes on', async () => {
    const old = await released();
    await old.sql('update test.shelves set total = 50');
    let serving = [old];
    const busy = keepBusy(() => serving);
    await busy.more();
    const node = await startNode(shelves(), old);
    expect([await isReady(node), (await node.read('a')).body.total]).toEqual([true, 50]);
    serving = [old, node];
    await busy.more();
    serving = [old];
    await busy.more();
    await node.stop();
    await busy.more();
    expect(await busy.stop()).toEqual([]);
    const rolledBack = await startNode(shelves({ table: 'shelves' }), old);
    expect([(await rolledBack.read('a')).body.total, await orphansOf(rolledBack)]).toEqual([
      50,
      [],
    ]);
  }, 120_000);

  it('passes its view on to a later shape, whatever its collation', async () => {
    const old = await released();
    await old.stop();
    await (await startNode(shelves(), old)).stop();
    await viewShows(await startNode(shelves({ counts: true }), old), [
      'shelf_id',
      'total',
      'count',
      'position',
    ]);
  });

  it('is not taken over if the processor may have filled another', async () => {
    const old = await released();
    await old.stop();
    await old.sql(
      'alter table test.shelves rename to shelves_v2; create table test.shelves (like test.shelves_v2 including all)',
    );
    expect((await (await startNode(shelves(), old)).read('a')).body.total).toBe(5);
  });

  it('has no gap when its projection leaves a shared processor', async () => {
    const databaseUrl = await migratedDatabase();
    await runSql(databaseUrl, OWN_TABLE);
    const { processors, routes } = shelves({ table: 'shelves' });
    const old = await startNode(
      { routes, processors: [streamingProcessor('views', processors)] },
      { databaseUrl },
    );
    await old.read('a', await old.stock('a', 5));
    const idle = await startNode(shelves(), old, { PROCESSORS: 'none' });
    expect(await isReady(idle)).toBe(false);
    await startNode(shelves(), old);
    await until(() => isReady(idle));
    expect((await idle.read('a')).body.total).toBe(5);
  });

  it('does not go on from where a derived table has come', async () => {
    const old = await startNode(shelves());
    await old.sql(OWN_TABLE.replace('test.shelves', 'test.mine'));
    await expect(startNode(shelves({ table: 'mine' }), old)).rejects.toThrow(
      'Give the processor a new name',
    );
  });

  it('stays as it is beside a derived table of another shape, until an operator retires its processor', async () => {
    const old = await released();
    const node = await startNode(shelves({ counts: true }), old);
    await until(() => isReady(node));
    const position = await old.stock('a');
    expect((await old.read('a', position)).body).toEqual({ shelfId: 'a', total: 6 });
    expect((await node.read('a', position)).body).toEqual({ shelfId: 'a', total: 6, count: 2 });
    await old.stop();
    expect(await orphansOf(node)).toMatchObject([{ kind: 'processor', name: 'shelves' }]);
    expect((await node.admin.delete('/admin/processors/shelves')).status).toBe(204);
    expect((await node.read('a', await node.stock('a'))).body.total).toBe(7);
    expect(await node.tables()).toContain('shelves');
  });
});

it('drops the table and the view of a projection that is retired', async () => {
  const old = await startNode(shelves());
  await old.stop();
  const node = await startNode({}, old);
  expect((await orphansOf(node))[0].description).toContain('drops the table shelves_');
  await node.admin.delete('/admin/processors/shelves');
  expect(await node.sql(`select from pg_class where relname like 'shelves%'`)).toEqual([]);
});
