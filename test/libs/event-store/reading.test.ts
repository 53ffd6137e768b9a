import { allEvents, matching } from '#event-store';
import { describe, expect, it, vi } from 'vitest';
import { databaseUrl } from '../database/fixtures/database.ts';
import { Green, openStore, Red, upTo } from './fixtures/store.ts';

const positionsOf = (records) => records.map(({ position }) => position);
const at = (time) => ({ ...Red({}), time });

describe('reading', () => {
  it.each([
    [false, [[1, 2], [3, 4], [5]]],
    [true, [[5, 4], [3, 2], [1]]],
  ])('pages up to the first page’s marker (backwards: %s)', async (backwards, expected) => {
    const { store } = await openStore();
    await store.append(upTo(5).map(() => Red({})));
    const pages = [];
    for await (const { records, marker } of store.pages({
      criteria: allEvents,
      limit: 2,
      backwards,
    })) {
      pages.push(positionsOf(records));
      expect(marker.position).toBe(5);
      await store.append([Green({})]);
    }
    expect(pages).toEqual(expected);
  });

  it('bounds a page that is given no limit', async () => {
    const { store } = await openStore();
    await store.append(upTo(1000).map(() => Red({})));
    await store.append([Red({})]);
    const { records, full } = await store.read({ criteria: allEvents });
    expect([records.length, full]).toEqual([1000, true]);
  });

  it('stops when the store is restored between two pages', async () => {
    const { store, database } = await openStore();
    await store.append([Red({}), Red({})]);
    const pages = store.pages({ criteria: allEvents, limit: 1 });
    await pages.next();
    await database.pool.write('truncate events, event_tags');
    await expect(pages.next()).rejects.toMatchObject({ code: 'concurrency-conflict' });
  });

  it.each([
    { after: -1 },
    { upTo: 1.5 },
    { limit: 0 },
    { limit: 1001 },
    { criteria: [{ types: ['\0'], tags: [] }] },
    { criteria: [{ types: [], tags: ['key:\ud83d'] }] },
  ])('refuses %j', async (read) => {
    const { store } = await openStore();
    await expect(store.read({ criteria: allEvents, ...read })).rejects.toMatchObject({
      code: 'invalid-request',
    });
  });

  it('finds the events of one chain', async () => {
    const { store } = await openStore();
    await store.append(['a', 'b', 'a', 'a'].map((correlationId) => Red({}, { correlationId })));
    const chain = (range) => store.readChain('a', allEvents[0], range).then(positionsOf);
    expect([await chain({}), await chain({ after: 1, limit: 1 })]).toEqual([[1, 3, 4], [3]]);
    await expect(chain({ limit: -1 })).rejects.toMatchObject({ code: 'invalid-request' });
  });

  it('is woken by an append, but not by a check', async () => {
    const { store } = await openStore();
    const woken = vi.fn();
    store.onNewEvents(woken);
    await store.append([]);
    await store.append([Red({})]);
    expect(woken).toHaveBeenCalledOnce();
  });
});

describe('the index of the log', () => {
  it('gives versions and positions without the events', async () => {
    const { store } = await openStore();
    const ofA = matching({ tags: { key: 'a' } });
    expect([await store.index.head(), await store.index.count(ofA)]).toEqual([0, 0]);
    await store.append(['a', 'b', 'a', 'a', 'b'].map((key) => Red({ keys: [key] })));
    expect([await store.index.head(), await store.index.count(ofA)]).toEqual([5, 3]);
    const before = [1, 2, 3].map((count) => store.index.positionBeforeLast(count, ofA, 5));
    expect(await Promise.all(before)).toEqual([3, 1, 0]);
  });

  it('finds an instant inclusively, in any date style and time zone, on uneven clocks', async () => {
    const url = databaseUrl({
      datestyle: 'SQL,DMY',
      timezone: 'Asia/Kathmandu',
      extra_float_digits: '-10',
    });
    const { store, events } = await openStore({ url });
    const times = ['01.001', '03.999', '02.000', '04.000'].map((s) => `2030-01-02T00:00:${s}Z`);
    await store.append(times.map(at));
    expect((await events()).map(({ time }) => time)).toEqual(times);

    const instants = [...times, '2030-01-02T00:00:04.001Z'].map((time) => new Date(time));
    const found = await Promise.all(instants.map((instant) => store.index.positionBefore(instant)));
    expect(found).toEqual([0, 1, 1, 3, 4]);
    await expect(store.index.positionBefore(new Date(NaN))).rejects.toThrow(/not a valid date/);
  });
});
