import { allEvents, ConsistencyMarker, KeyTaken, matching } from '#event-store/internal';
import { backgroundMessage } from '#messaging/internal';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { proxyTo } from '../../support/tcp-proxy.ts';
import { Transaction } from '../../../libs/database/transaction.ts';
import { databaseUrl } from '../database/fixtures/database.ts';
import { Green, openStore, Red, upTo } from './fixtures/store.ts';

const first = (key) => ({
  criteria: matching({ tags: { key } }),
  marker: ConsistencyMarker.origin,
});
const outcome = (key) => ({ key, fingerprint: 'f', outcome: '{}', position: 0, ttlMs: 60_000 });

async function commitsIn({ pool }) {
  const { rows } = await pool.read('select count(distinct xmin::text) as n from events');
  return rows[0].n;
}

describe('appends that arrive together', () => {
  it('share one commit, and each has its own outcome', async () => {
    const { store, database } = await openStore();
    await store.append([Green({ keys: ['2'] })]);
    const outcomes = await Promise.all(
      ['1', '2', '3'].map((key) =>
        store.append([Red({ keys: [key] }), Red({})], [first(key)]).catch((error) => error),
      ),
    );
    expect(outcomes).toMatchObject([
      { position: 3 },
      { code: 'concurrency-conflict' },
      { position: 5 },
    ]);
    expect(await commitsIn(database)).toBe(2);
  });

  it('do not conflict with the events of one that was refused', async () => {
    const { store } = await openStore();
    await store.append([Green({ keys: ['taken'] })]);
    const refused = store.append([Red({ keys: ['a'] })], [first('taken')]);
    const next = store.append([Red({ keys: ['a'] })], [first('a')]);
    await expect(refused).rejects.toMatchObject({ code: 'concurrency-conflict' });
    expect(await next).toMatchObject({ position: 2 });
  });

  it('are split into commits of a bounded size', async () => {
    const { store, database } = await openStore({ statementTimeoutMs: 30_000 });
    await Promise.all(upTo(3).map(() => store.append(upTo(1000).map(() => Red({})))));
    expect([await store.index.head(), await commitsIn(database)]).toEqual([3000, 2]);
  });

  it('store one outcome for a key, with the position of its own last event', async () => {
    const { store } = await openStore();
    const [, , twin] = await Promise.allSettled([
      store.append([Red({})], [], { outcome: outcome('a') }),
      store.append([Red({}), Red({})], [], { outcome: outcome('b') }),
      store.append([Green({})], [], { outcome: outcome('b') }),
    ]);
    expect(twin.reason).toBeInstanceOf(KeyTaken);
    expect(await Promise.all(['a', 'b', 'c'].map((key) => store.outcomes.find(key)))).toMatchObject(
      [{ position: 1 }, { position: 3 }, undefined],
    );
    expect(await store.index.head()).toBe(3);
  });

  it.each([
    ['an id that is no UUID', [{ ...Red({}), id: 'nope' }], undefined],
    ['a tag twice', [{ ...Red({}), tags: ['key:a', 'key:a'] }], undefined],
    ['an outcome that is not JSON', [Red({})], { ...outcome('a'), outcome: '{' }],
  ])('succeed beside one with %s, which only Postgres notices', async (_, events, bad) => {
    const { store } = await openStore();
    const appends = upTo(5).map((index) =>
      index === 2 ? store.append(events, [], { outcome: bad }) : store.append([Green({})]),
    );
    expect(await Promise.all(appends.map((one) => one.catch((error) => error)))).toMatchObject([
      { position: 1 },
      { code: 'invalid-event' },
      { position: 2 },
      { position: 3 },
      { position: 4 },
    ]);
  });

  it('are not sent again when the answer is lost', async () => {
    const proxy = await proxyTo(databaseUrl());
    onTestFinished(() => proxy.close());
    const { store } = await openStore({ url: proxy.url });
    let sent = 0;
    proxy.cutAfter = (bytes) => bytes.includes('append_events') && ++sent > 0;
    const outcomes = await Promise.allSettled([
      store.append([Red({})]),
      store.append([], [first('a')]),
      store.append([Red({})], [{ criteria: allEvents, marker: ConsistencyMarker.origin }]),
    ]);
    // The second stores nothing, and the third was waiting for the next batch.
    expect(outcomes.map(({ reason }) => reason.code)).toEqual([
      'outcome-unknown',
      'unavailable',
      'unavailable',
    ]);
    expect(sent).toBe(1);
  });
});

describe('reads by units of work that arrive together', () => {
  it('share one statement, and each gets its own events', async () => {
    const { store, units } = await openStore();
    await store.append(upTo(20).map((key) => Red({ keys: [`${key}`] })));
    const statements = vi.spyOn(Transaction.prototype, 'commitWith');
    onTestFinished(() => statements.mockRestore());
    const pages = await Promise.all(
      upTo(20).map((key) =>
        units.run(backgroundMessage('Read'), (unit) => store.read(first(`${key}`), unit)),
      ),
    );
    expect(pages.flatMap(({ records }) => records.map(({ position }) => position))).toEqual(
      upTo(20),
    );
    expect(statements).toHaveBeenCalledOnce();
  });
});
