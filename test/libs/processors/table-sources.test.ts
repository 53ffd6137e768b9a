import {
  followSerialColumn,
  followTimeColumn,
  streamingProcessor,
  withDeadLetters,
} from '#processors';
import pg from 'pg';
import { describe, expect, it, onTestFinished } from 'vitest';
import { afterSerial } from '../../../libs/sources/tables/serial-column.ts';
import { runSql } from '../../support/postgres.ts';
import { migratedDatabase } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { startNode } from './fixtures/helpers.ts';
import { Added, journalOf } from './fixtures/ledger.ts';

const toEvent = (row) => Added({ key: 'a', n: row.n });

const bySerial = (options = {}) =>
  followSerialColumn({ table: 'public.outbox', column: 'id', toEvent, ...options });

const byTime = () =>
  followTimeColumn({
    table: 'public.outbox',
    column: 'created_at',
    idColumn: 'id',
    windowMs: 60_000,
    toEvent,
  });

const insert = (n, at = 'clock_timestamp()') =>
  `insert into public.outbox (n, created_at) values (${n}, ${at});`;

async function start(source, { before = '', ...options } = {}) {
  const url = await migratedDatabase();
  await runSql(
    url,
    `create table outbox (id serial, n integer, created_at timestamptz); ${before}`,
  );
  const processors = [
    streamingProcessor('ledger', [withDeadLetters(journalOf())], { source, ...options }),
  ];
  const node = await startNode(processors, { DATABASE_URL: url });
  return {
    node,
    restart: () => node.stop().then(() => startNode(processors, node.peer)),
    delivered: (numbers) =>
      until(async () => expect((await node.journal()).map(({ n }) => n)).toEqual(numbers)),
    /** Writes a row, and gives the way to commit it. */
    async begin(n) {
      const client = new pg.Client(url).on('error', () => undefined);
      onTestFinished(() => client.end());
      await client.connect();
      await client.query(`begin; ${insert(n)}`);
      return () => client.query('commit');
    },
  };
}

describe.each([
  ['serial', bySerial],
  ['timestamp', byTime],
])('a table followed by a %s column', (_, source) => {
  it('delivers rows that commit late once, also across a restart', async () => {
    const { node, begin, delivered, restart } = await start(source());
    const [first, second] = [await begin(1), await begin(2)];
    await node.sql(insert(3));
    await delivered([3]);
    await second();
    await delivered([3, 2]);
    await restart();
    await first();
    await node.sql(insert(4));
    await delivered([3, 2, 1, 4]);
  });

  it('can start at the head, and parks a row that is no event', async () => {
    const { node, delivered } = await start(source(), { before: insert(1), startAt: 'head' });
    await node.sql(insert(2) + insert('null') + insert(3));
    await delivered([2, 3]);
    const { body } = await node.admin.get('/admin/processors/ledger/dead-letters');
    expect(body.items).toMatchObject([
      { first: { unreadable: true, event: { payload: { id: 3 } } } },
    ]);
    expect(await node.status()).toMatchObject({ lag: 0 });
  });

  it('shows an error for as long as it cannot be read', async () => {
    const { node } = await start(source());
    await node.sql('alter table public.outbox rename to elsewhere');
    await until(async () =>
      expect((await node.admin.get('/admin/processors')).body.items).toMatchObject([
        { state: 'error', segments: [{ error: expect.stringContaining('does not exist') }] },
      ]),
    );
    await node.sql('alter table public.elsewhere rename to outbox');
    await until(async () => (await node.status()).state === 'running');
  });
});

describe('the gap-aware token', () => {
  it('misses a row that is further below the highest than the largest offset', async () => {
    const { node, begin, delivered } = await start(bySerial({ maxGapOffset: 2 }));
    const [far, near] = [await begin(1), await begin(2)];
    await node.sql(insert(3) + insert(4));
    await delivered([3, 4]);
    await far();
    await near();
    await delivered([3, 4, 2]);
  });

  it('loses no row that is already there to a cleaning, however old its gap', async () => {
    const source = bySerial({ gapTimeoutMs: 0, gapCleaningThreshold: 1 });
    const { node, begin, delivered } = await start(source, { batchSize: 1 });
    const commits = [await begin(1), await begin(2)];
    await node.sql(insert(3));
    await delivered([3]);
    await node.control().pause();
    for (const commit of commits) await commit();
    await node.control().resume();
    await delivered([3, 1, 2]);
  });

  it('gives old gaps up only once there are enough', () => {
    const limits = { gapTimeoutMs: 1000, maxGapOffset: 100, gapCleaningThreshold: 3 };
    const old = afterSerial({ highest: 0, gaps: [] }, 3, 0, limits);
    expect(afterSerial(old, 4, 5000, limits).gaps).toEqual([
      [1, 0],
      [2, 0],
    ]);
    expect(afterSerial(old, 5, 1000, limits).gaps).toHaveLength(3);
    expect(afterSerial(old, 5, 1001, limits).gaps).toEqual([[4, 1001]]);
  });

  it('has the stated defaults', () => {
    expect(bySerial().describe()).toMatchObject({
      gapTimeoutMs: 60_000,
      maxGapOffset: 10_000,
      gapCleaningThreshold: 250,
    });
  });
});

describe('the look-back token', () => {
  const at = (time) => `'2020-01-01 ${time}Z'`;

  it('takes rows of one instant one by one, and misses those before its window', async () => {
    const { node, delivered } = await start(byTime(), { batchSize: 1 });
    await node.sql([1, 2, 3].map((n) => insert(n, at('12:00:00.0005'))).join(''));
    await delivered([1, 2, 3]);
    await node.sql(
      insert(4, at('11:58:59.9999')) + insert(5, at('11:59:00')) + insert(6, at('13:00')),
    );
    await delivered([1, 2, 3, 5, 6]);
    await until(
      async () =>
        JSON.parse((await node.sql('select token from segments'))[0].token).mark.seen.length === 1,
    );
  });

  it('reports a row without an id, rather than stalling unseen', async () => {
    const { node } = await start(byTime(), { before: 'alter table outbox alter id drop not null' });
    await node.sql('insert into public.outbox values (null, 1, now())');
    await until(async () => expect((await node.status()).segments[0].error).toContain('has no id'));
  });
});
