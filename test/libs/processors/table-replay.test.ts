import { defineEvent } from '#messaging';
import {
  defineHandlers,
  followSerialColumn,
  followTimeColumn,
  streamingProcessor,
} from '#processors';
import { sql } from 'kysely';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { runSql } from '../../support/postgres.ts';
import { migratedDatabase, startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { session } from '../service/fixtures/checks.ts';

const Noted = defineEvent('Noted', {
  schema: z.object({ n: z.int() }),
  tags: ({ n }) => ({ key: `k${n % 8}` }),
});
const unreadable = new Set();
const table = {
  table: 'public.outbox',
  toEvent: ({ n }) => Noted({ n: unreadable.has(n) ? 'no' : n }),
};
const sources = {
  serial: followSerialColumn({ ...table, column: 'id' }),
  time: followTimeColumn({ ...table, column: 'at', idColumn: 'id', windowMs: 600_000 }),
  log: undefined,
};
const range = (from, to) => Array.from({ length: to - from + 1 }, (_, at) => from + at);
const insert = (from, to) => `insert into outbox (n) select generate_series(${from}, ${to})`;

async function start(kind, options = {}) {
  const DATABASE_URL = await migratedDatabase();
  await runSql(
    DATABASE_URL,
    `create table outbox (id serial, n integer, at timestamptz default now());
     create table journal (id serial, entry text)`,
  );
  const note = (db, entry) => sql`insert into public.journal (entry) values (${entry})`.execute(db);
  const handlers = defineHandlers('notes')
    .on(Noted, ({ n }, { db, replaying }) => note(db, `${replaying ? 'again' : 'new'} ${n}`))
    .onReplay(({ status, db }) => note(db, status));
  const processor = streamingProcessor('notes', [handlers], {
    source: sources[kind],
    batchSize: 7,
    ...options,
  });
  const service = await startTestService({ processors: [processor] }, { env: { DATABASE_URL } });
  const journal = async () =>
    (await runSql(DATABASE_URL, 'select entry from journal order by id')).map(({ entry }) => entry);
  return {
    DATABASE_URL,
    journal,
    control: service.processors.control('notes'),
    add: (from, to) =>
      kind === 'log'
        ? service.store.append(range(from, to).map((n) => Noted({ n })))
        : runSql(DATABASE_URL, insert(from, to)),
    has: (word, numbers) =>
      until(async () => {
        const entries = (await journal()).filter((entry) => entry.startsWith(`${word} `));
        expect(entries.map((entry) => Number(entry.split(' ')[1])).sort((a, b) => a - b)).toEqual(
          numbers,
        );
      }),
  };
}

describe.each(['serial', 'time'])('a processor that follows a %s column', (kind) => {
  it('delivers each row once, late ones too, through splits and merges', async () => {
    const { control, add, has, DATABASE_URL } = await start(kind);
    const late = await session(DATABASE_URL, `begin; ${insert(1, 16)}`);
    await add(17, 60);
    await control.split(0);
    await add(61, 100);
    await control.split(1);
    await has('new', range(17, 100));
    await late.query('commit');
    await add(101, 140);
    await control.merge(1);
    await control.merge(0);
    await add(141, 150);
    await has('new', range(1, 150));
    expect((await control.status()).segments).toHaveLength(1);
  });

  it('replays what it had handled, and takes a late row and later ones as new', async () => {
    const { control, add, has, DATABASE_URL } = await start(kind, { segments: 2 });
    const late = await session(DATABASE_URL, `begin; ${insert(1, 1)}`);
    await add(2, 40);
    await has('new', range(2, 40));
    await control.pause();
    await control.reset();
    await late.query('commit');
    await runSql(DATABASE_URL, 'delete from outbox where n = 40');
    await add(41, 50);
    await control.resume();
    await control.replayed();
    await has('new', range(1, 50));
    await has('again', range(2, 39));
    await expect(control.reset({ criteria: [{ types: ['Noted'], tags: [] }] })).rejects.toThrow(
      'no criteria',
    );
  });

  it('lets no segment pass a row that cannot be read, since it may be that segment’s', async () => {
    const { control, add, has } = await start(kind, { segments: 4 });
    unreadable.add(3);
    await add(1, 20);
    await until(async () => (await control.status()).segments.every(({ error }) => error));
    await has('new', [1, 2]);
    unreadable.clear();
    await control.pause();
    await control.resume();
    await has('new', range(1, 20));
  });

  it('is neither split nor reset beside a node of the first release', async () => {
    const { control, DATABASE_URL } = await start(kind);
    await runSql(
      DATABASE_URL,
      `insert into test.nodes values ('old', '{}', now() + interval '1 hour')`,
    );
    await expect(control.split(0)).rejects.toThrow('first release');
    await expect(control.reset()).rejects.toThrow('first release');
  });
});

describe.each(['log', 'serial'])('a handler of the whole replay (%s)', (kind) => {
  it('runs once before the first replayed event, and once after the last, whatever the segments', async () => {
    const { control, add, has, journal } = await start(kind, { segments: 8 });
    await add(1, 40);
    await has('new', range(1, 40));
    await until(async () => (await control.status()).lag === 0);
    await control.pause();
    await control.reset();
    await control.reset();
    await control.split(0);
    await control.resume();
    await control.replayed();
    const words = (await journal()).slice(40).map((entry) => entry.split(' ')[0]);
    expect(words).toEqual(['started', ...Array(40).fill('again'), 'finished']);
  });

  it('hears the end of a replay that a reset cuts short', async () => {
    const { control, add, has, journal } = await start(kind);
    await add(1, 2);
    await has('new', [1, 2]);
    await control.pause();
    await control.reset();
    await control.reset({ to: 'head' });
    expect((await journal()).slice(2)).toEqual(['started', 'finished']);
  });
});
