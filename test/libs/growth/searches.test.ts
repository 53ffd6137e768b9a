import { expect, it } from 'vitest';
import { LogIndex } from '../../../libs/event-store/log-index.ts';
import { Mailbox } from '../../../libs/queries/subscriptions/mailbox.ts';
import { startTestService } from '../../support/service.ts';
import { session } from '../service/fixtures/checks.ts';
import { buffersRead } from './fixtures/buffers.ts';

const posting = (count, body = 'n::text') => `
  insert into test.query_updates (mailbox, topic, kind, body)
  select id, 'topic', 'update', ${body} from test.query_mailboxes, generate_series(1, ${count}) n`;

async function withMailbox() {
  const { database, databaseUrl } = await startTestService({});
  const current = { pool: database.pool, control: database.control };
  const mailbox = new Mailbox(current);
  await mailbox.change([{ query: 'Query', topic: 'topic' }], []);
  const fetch = async () => (await mailbox.fetch()).envelopes.map(({ body }) => body);
  await fetch();
  async function costOfFetch() {
    const cost = await buffersRead(
      database,
      (measured) => (Object.assign(current, measured), fetch()),
    );
    Object.assign(current, { pool: database.pool, control: database.control });
    return cost;
  }
  return { mailbox, fetch, costOfFetch, databaseUrl, run: database.pool.write };
}

it.each(['analyzed', 'not analyzed'])(
  'fetches updates at a level cost, behind a backlog and while an old snapshot is held (%s)',
  async (statistics) => {
    const { mailbox, costOfFetch, databaseUrl, run } = await withMailbox();
    await run('alter table query_updates set (autovacuum_enabled = false)');
    await session(databaseUrl, 'begin isolation level repeatable read; select from test.events');
    await run(posting(50_000));
    if (statistics === 'analyzed') await run('analyze query_updates');
    await mailbox.fetch();
    // Each of the 500 is found in the index, and deleted.
    expect(await costOfFetch()).toBeLessThan(2500);
    while ((await mailbox.fetch()).more);
    await run(posting(1));
    // About 20, and a few more for each transaction that is open anywhere in the cluster.
    expect(await costOfFetch()).toBeLessThan(80);
    expect(await costOfFetch()).toBeLessThan(80);
  },
);

it('fetches an update that commits after later ones have been fetched', async () => {
  const { fetch, databaseUrl, run } = await withMailbox();
  const slow = await session(databaseUrl, `begin; ${posting(1, `'slow'`)}`);
  await run(posting(600));
  expect(await fetch()).toHaveLength(500);
  await slow.query('commit');
  const rest = await fetch();
  expect([rest.length, rest[0], rest[1]]).toEqual([101, 'slow', '501']);
  expect(await fetch()).toEqual([]);
});

it('fetches large updates a few at a time', async () => {
  const { fetch, run } = await withMailbox();
  await run(posting(6, `repeat('x', 1024 * 1024)`));
  expect([(await fetch()).length, (await fetch()).length]).toEqual([4, 2]);
});

it('finds a recent instant without reading the log before it', async () => {
  const { database } = await startTestService({});
  await database.pool.write(`
    insert into events (position, id, time, version, type, tags, metadata, payload)
    select n, gen_random_uuid(), to_timestamp(case n when 49900 then 60000 else n end), 1, 'Tick', '{}', '{}', '{}'
    from generate_series(1, 50000) n`);
  await database.pool.write('analyze events');
  const find = async (measured) =>
    expect(await new LogIndex(measured).positionBefore(new Date(49_990_000))).toBe(49_899);
  expect(await buffersRead(database, find)).toBeLessThan(30);
});
