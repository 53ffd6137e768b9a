import { followSerialColumn } from '#processors';
import { expect, it } from 'vitest';
import { Mailbox } from '../../../libs/queries/subscriptions/mailbox.ts';
import { startTestService } from '../../support/service.ts';
import { session } from '../service/fixtures/checks.ts';
import { parking, withQueues } from './fixtures/backlogs.ts';
import { buffersRead } from './fixtures/buffers.ts';

const OLD_SNAPSHOT = 'begin isolation level repeatable read; select from test.events';

it('works on dead letters at a level cost, however many sequences are parked', async () => {
  const { costs, run, processors, databaseUrl } = await withQueues();
  await session(databaseUrl, OLD_SNAPSHOT);
  await run(parking('mail', { sequences: 30_000, unreadable: true }));
  await run(parking('other', { sequences: 3 }));
  await run('analyze');
  expect.soft(await costs.status()).toBeLessThan(800);
  expect.soft(await costs.list('other')).toBeLessThan(100);
  expect.soft(await costs.due()).toBeLessThan(20);
  expect.soft(await costs.named()).toBeLessThan(20);
  expect.soft(await costs.orphans()).toBeLessThan(5000);
  const claim = { id: 0, mask: 0 };
  expect.soft(await costs.deliver('good', claim)).toBeLessThan(11_000);
  expect.soft(await costs.deliver('good', claim)).toBeLessThan(450);
  expect.soft(await costs.deliver('bad', claim)).toBeLessThan(500);

  // Past the names that are kept in memory, an event still waits behind its sequence.
  await costs.deliver('29999', claim);
  const { rows } = await run(
    `select sequence, size from dead_sequences where sequence in ('29999', 'bad', 'good') order by 1`,
  );
  expect(rows).toEqual([
    { sequence: '29999', size: 2 },
    { sequence: 'bad', size: 1 },
  ]);
  expect((await processors.control('mail').status()).deadLetters).toBe(10_000);
});

it('finds the unreadable letter that an event must wait for, among many of one key', async () => {
  const { costs, run, databaseUrl } = await withQueues();
  await session(databaseUrl, OLD_SNAPSHOT);
  await run(parking('mail', { sequences: 1, length: 10_000, unreadable: true }));
  await run(`update dead_sequences set sequence = 'guess'`);
  await run('analyze');
  expect.soft(await costs.status()).toBeLessThan(50);
  expect.soft(await costs.deliver('good')).toBeLessThan(50);
  expect.soft(await costs.deliver('1')).toBeLessThan(100);
  const { rows } = await run(`select diagnostics from dead_letters where not unreadable`);
  expect(rows).toEqual([{ diagnostics: { waitsFor: 'guess' } }]);
});

it('retries every due sequence once, over several pages', async () => {
  const { run, processors } = await withQueues();
  await run(parking('mail', { sequences: 130 }));
  await run(`update dead_sequences set retry_at = now() - interval '1 second' where id > 10`);
  const { deadLetters } = processors.control('mail');
  expect(await deadLetters.retry({ due: true })).toEqual({ handled: 120, evicted: 0, failed: 0 });
  expect(await deadLetters.list()).toHaveLength(10);
});

it('lists large dead letters a few at a time, and retries them all', async () => {
  const { run, admin, processors } = await withQueues();
  await run(parking('mail', { sequences: 40, text: 240_000 }));
  const pages = [];
  for (let after = 0; after !== null;) {
    const { body } = await admin.get(
      `/admin/processors/mail/dead-letters?limit=1000&after=${after}`,
    );
    pages.push(body.items.length);
    after = body.next;
  }
  expect(pages).toEqual([18, 18, 4]);
  const { deadLetters } = processors.control('mail');
  expect(await deadLetters.list({ limit: 30 })).toHaveLength(30);
  expect(await deadLetters.retry()).toEqual({ handled: 40, evicted: 0, failed: 0 });
});

it('sweeps all that dead mailboxes hold, without reading what waits in live ones', async () => {
  const { database, databaseUrl } = await startTestService({});
  const run = database.pool.write;
  await session(databaseUrl, OLD_SNAPSHOT);
  // Digits 2 and 4 live. The dead lie before, between and after them.
  const boxes = (digits) =>
    `(select rpad(d::text, 32, '0')::uuid as id from unnest(array[${digits}]) d) boxes`;
  const post = (digits, count) =>
    run(`insert into query_updates (mailbox, topic, kind, body)
         select id, 'topic', 'update', n from ${boxes(digits)}, generate_series(1, ${count}) n`);
  await run(`insert into query_mailboxes select id, 'infinity' from ${boxes([2, 4])}`);
  await post([2, 4], 10_000);
  await run('analyze');
  expect.soft(await buffersRead(database, Mailbox.sweep)).toBeLessThan(50);

  await run(`insert into query_mailboxes select id, '-infinity' from ${boxes([3])}`);
  await run(
    `insert into query_interests select 'topic', id, 'Query' from ${boxes([1, 2, 3, 4, 5])}`,
  );
  await post([1, 3, 5], 6000);
  await Mailbox.sweep(database);
  const left = async (table) =>
    (
      await run(
        `select left(mailbox::text, 1) as box, count(*) from ${table} group by 1 order by 1`,
      )
    ).rows;
  const each = (count) => ['2', '4'].map((box) => ({ box, count }));
  expect([await left('query_updates'), await left('query_interests')]).toEqual([
    each(10_000),
    each(1),
  ]);
});

async function withTable(rows, text = `''`) {
  const { database } = await startTestService({});
  await database.pool.write(`create table orders (id bigint primary key, text text)`);
  await database.pool.write(
    `insert into orders select n, ${text} from generate_series(1, ${rows}) n`,
  );
  await database.pool.write('analyze orders');
  const source = followSerialColumn({ table: 'orders', column: 'id', toEvent: () => undefined });
  const costOf = (work) =>
    buffersRead(database, ({ pool }) =>
      work(source.open({ db: database.db, pool: { ...pool, readFor: () => pool.read } })),
    );
  return { source: source.open(database), costOf };
}

it('follows a long table from its middle, with a gap open, and caps its lag', async () => {
  const { source, costOf } = await withTable(150_000);
  const token = {
    shares: [{ id: 0, mask: 0, position: 75_000 }],
    mark: { highest: 75_000, gaps: [[74_990, 0]] },
  };
  expect.soft(await costOf((measured) => measured.next(token, 100))).toBeLessThan(30);
  const { records } = await source.next(token, 3);
  expect(records.map(({ position }) => position)).toEqual([74_990, 75_001, 75_002]);
  expect([(await source.lagOf(0)).events, (await source.lagOf(149_000)).events]).toEqual([
    100_000, 1000,
  ]);
});

it('gives the large rows of a table a few at a time, each once and in order', async () => {
  const { source } = await withTable(24, `repeat('x', 240000)`);
  const pages = [];
  for (
    let token = await source.tokenAt('tail'), stretch;
    (stretch = await source.next(token, 1000));
  ) {
    pages.push(stretch.records.map(({ position }) => position));
    token = stretch.tokenAfter(stretch.records.length);
  }
  expect(pages.map(({ length }) => length)).toEqual([9, 9, 6]);
  expect(pages.flat()).toEqual(Array.from({ length: 24 }, (_, at) => at + 1));
});
