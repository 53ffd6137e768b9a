import { allEvents, ConsistencyMarker, matching } from '#event-store';
import { describe, expect, it } from 'vitest';
import { failureOf } from '../messaging/fixtures/gate.ts';
import { Blue, Green, openStore, Red } from './fixtures/store.ts';

const conflict = { code: 'concurrency-conflict' };
const ofA = matching({ tags: { key: 'a' } });

describe('a conditional append', () => {
  it('succeeds once on the marker of a read', async () => {
    const { store } = await openStore();
    const criteria = matching({ types: [Red], tags: { key: 'a' } });
    const { records, marker } = await store.read({ criteria });
    if (records.length === 0) await store.append([Red({ keys: ['a'] })], [{ criteria, marker }]);
    expect(await store.index.head()).toBe(1);
    await expect(store.append([Red({})], [{ criteria, marker }])).rejects.toMatchObject(conflict);
  });

  it('fails as a whole, and names the first match after its marker', async () => {
    const { store, decideOn } = await openStore();
    await store.append([Red({ keys: ['a'] })]);
    const condition = await decideOn(matching({ types: [Red], tags: { key: 'a' } }));
    const rival = Red({ keys: ['a'] });
    await store.append([Green({}), rival, Red({ keys: ['a'] })]);

    await expect(store.append([Blue({}), Blue({})], [condition])).rejects.toMatchObject({
      ...conflict,
      message: 'Red at position 3 arrived after this decision was made.',
      details: { event: { position: 3, id: rival.id, name: 'Red' } },
    });
    expect(await store.index.head()).toBe(4);
  });

  it.each([
    ['the same tag and an unrelated type', [{ types: [Green], tags: { key: 'a' } }], false],
    ['the same type and another tag', [{ types: [Red], tags: { key: 'c' } }], false],
    ['only some of the tags', [{ tags: { key: ['a', 'c'] } }], false],
    [
      'a type of one item and a tag of another',
      [
        { types: [Red], tags: { key: 'c' } },
        { types: [Blue], tags: { key: 'a' } },
      ],
      false,
    ],
    ['criteria with no item', [], false],
    ['all of the tags', [{ tags: { key: ['b', 'a'] } }], true],
    ['one of the types', [{ types: [Blue, Red] }], true],
    ['one of the items', [{ tags: { key: 'c' } }, { tags: { key: 'b' } }], true],
    ['match-all', [{}], true],
  ])('meets an event with %s', async (_, items, conflicts) => {
    const { store, decideOn } = await openStore();
    const condition = await decideOn(matching(...items));
    await store.append([Red({ keys: ['a', 'b'] })]);
    const outcome = await store.append([Blue({})], [condition]).catch((error) => error);
    expect(outcome).toMatchObject(conflicts ? conflict : { position: 2 });
  });

  it('holds each condition to its own marker', async () => {
    const { store, decideOn } = await openStore();
    const early = await decideOn(ofA);
    await store.append([Red({ keys: ['b'] })]);
    const late = await decideOn(matching({ tags: { key: 'b' } }));
    await store.append([Red({ keys: ['a'] })], [early, late]);
    await expect(store.append([Red({})], [late, early])).rejects.toMatchObject(conflict);
  });

  it('only checks when it has no events', async () => {
    const { store, decideOn } = await openStore();
    const condition = await decideOn(ofA);
    expect(await store.append([], [condition])).toMatchObject({ position: 0 });
    await store.append([Red({ keys: ['a'] })]);
    await expect(store.append([], [condition])).rejects.toMatchObject(conflict);
  });

  it('gives a marker on which the next can rest', async () => {
    const { store } = await openStore();
    const marker = await store.append([Red({ keys: ['a'] }), Red({ keys: ['a'] })]);
    expect(await store.append([Red({})], [{ criteria: ofA, marker }])).toMatchObject({
      position: 3,
    });
  });
});

describe('a marker', () => {
  it('sees nothing at the origin, and everything at infinity', async () => {
    const { store } = await openStore();
    const on = (marker) => store.append([Red({})], [{ criteria: allEvents, marker }]);
    await on(ConsistencyMarker.origin);
    await expect(on(ConsistencyMarker.origin)).rejects.toMatchObject(conflict);
    expect(await on(ConsistencyMarker.infinity)).toMatchObject({ position: 2 });
  });

  it('has bounds, and a position from which to resume', () => {
    const { origin, infinity } = ConsistencyMarker;
    const five = new ConsistencyMarker(5);
    expect([five.lowerBound(origin), five.lowerBound(infinity)]).toEqual([origin, five]);
    expect([five.upperBound(origin), five.upperBound(infinity)]).toEqual([five, infinity]);
    expect([origin.resumeAt, five.resumeAt]).toEqual([1, 6]);
    for (const bad of [-1, 0.5, NaN]) expect(() => new ConsistencyMarker(bad)).toThrow(RangeError);
  });

  it('is refused when it lies past the head', async () => {
    const { store, database } = await openStore();
    const marker = await store.append([Red({}), Red({})]);
    await database.pool.write('delete from events where position = 2');
    const error = await failureOf(store.append([Red({})], [{ criteria: ofA, marker }]));
    expect(error).toMatchObject({ ...conflict, details: { event: null } });
  });

  it('is refused after a restore, also when the log has grown past it again', async () => {
    const { store, database, decideOn } = await openStore();
    await store.append([Red({ keys: ['a'] })]);
    const stale = await decideOn(ofA);
    await database.pool.write('truncate events, event_tags');
    await store.append([Green({}), Green({})]);
    await expect(store.append([Red({})], [stale])).rejects.toThrow(/restarted or been restored/);
    await store.append([Red({})], [await decideOn(ofA)]);
  });
});
