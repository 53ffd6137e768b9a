import { Converter, defineUpcaster, UpcasterChain } from '#conversion/internal';
import { matching } from '#event-store/internal';
import { defineEvent } from '#messaging';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { openStore } from '../event-store/fixtures/store.ts';

const Parcel = z.object({ parcel: z.string() });
const tags = ({ parcel }) => ({ parcel });

const PostedV1 = defineEvent('Posted', { schema: Parcel.extend({ kg: z.number() }), tags });
const PostedV2 = defineEvent('Posted', { version: 2, schema: Parcel.extend({ g: z.int() }), tags });
const Sent = defineEvent('Sent', { schema: Parcel.extend({ grams: z.int() }), tags });
const Loaded = defineEvent('Loaded', { schema: Parcel, tags });
const Unloaded = defineEvent('Unloaded', { schema: Parcel, tags });
const Pinged = defineEvent('Pinged', { schema: Parcel, tags });
const Swapped = defineEvent('Swapped', {
  schema: z.object({ off: z.string(), on: z.string() }),
  tags: ({ off, on }) => ({ parcel: [off, on] }),
});

const toGrams = defineUpcaster({
  from: PostedV1,
  to: { name: 'Posted', version: 2 },
  upcast: ({ parcel, kg }) => ({ parcel, g: kg * 1000 }),
});
const renaming = defineUpcaster({
  from: PostedV2,
  to: Sent,
  upcast: ({ parcel, g }) => ({ parcel, grams: g }),
});
const splitting = defineUpcaster({
  from: Swapped,
  to: [Unloaded, Loaded],
  upcast: ({ off, on }) => [Unloaded({ parcel: off }), Loaded({ parcel: on })],
});
const dropping = defineUpcaster({ from: Pinged, to: [], upcast: () => [] });

const today = {
  upcasters: [renaming, toGrams, splitting, dropping],
  events: [Sent, Loaded, Unloaded],
};

describe('upcasters', () => {
  it('chain and rename, and leave the stored event and its identity as they are', async () => {
    const { store, events, database } = await openStore(today);
    const oldest = PostedV1({ parcel: 'a', kg: 2 }, { tenant: 'north' });
    await store.append([oldest, PostedV2({ parcel: 'a', g: 3 }), Sent({ parcel: 'a', grams: 4 })]);
    const { id, time, metadata } = oldest;
    expect(await events(matching({ types: [Sent] }))).toMatchObject([
      { name: 'Sent', version: 1, id, time, metadata, position: 1, payload: { grams: 2000 } },
      { name: 'Sent', payload: { grams: 3 } },
      { name: 'Sent', payload: { grams: 4 } },
    ]);
    const { rows } = await database.pool.read('select payload from events where position = 1');
    expect(rows).toEqual([{ payload: { parcel: 'a', kg: 2 } }]);
  });

  it('split one event into parts with their own tags, and drop another', async () => {
    const { store, events } = await openStore(today);
    await store.append([Swapped({ off: 'a', on: 'b' }), Pinged({ parcel: 'a' })]);
    expect(await events()).toMatchObject([
      { name: 'Unloaded', position: 1, tags: ['parcel:a'] },
      { name: 'Loaded', position: 1, tags: ['parcel:b'] },
    ]);
    const { records } = await store.read({ criteria: matching({ types: [Loaded] }) });
    const onlyLoaded = { types: new Map([['Loaded', Loaded]]), hasCatchAll: false };
    expect(store.decoder.decode(records[0], onlyLoaded)).toMatchObject([{ name: 'Loaded' }]);
    expect(await store.index.count(matching({ tags: { parcel: 'a' } }))).toBe(2);
  });

  it('give a part its own tags also when it is the only one', async () => {
    const halving = defineUpcaster({
      from: Swapped,
      to: [Unloaded, Loaded],
      upcast: ({ on }) => [Loaded({ parcel: on })],
    });
    const { store, events } = await openStore({ ...today, upcasters: [halving] });
    await store.append([Swapped({ off: 'a', on: 'b' })]);
    expect(await events()).toMatchObject([{ name: 'Loaded', tags: ['parcel:b'] }]);
  });

  it.each([
    ['a type', { types: [Sent] }],
    ['a type and a tag', { types: [Sent], tags: { parcel: 'a' } }],
  ])('make a condition on %s match the old name', async (_, item) => {
    const { store, decideOn } = await openStore(today);
    const condition = await decideOn(matching(item));
    // In one batch with the conditional append, and then before it.
    const old = store.append([PostedV1({ parcel: 'a', kg: 1 })]);
    for (const events of [[Sent({ parcel: 'a', grams: 1 })], []]) {
      await expect(store.append(events, [condition])).rejects.toThrow(/Posted at position 1/);
    }
    await old;
  });

  it.each([
    ['no longer fits', { ...Sent({ parcel: 'a', grams: 1 }), name: 'Posted' }, /kg: /],
    ['comes from a newer release', { ...Loaded({ parcel: 'a' }), version: 2 }, /knows v1/],
    ['is upcast to nonsense', PostedV1({ parcel: 'a', kg: 0.0005 }), /g: .*expected int/],
  ])('say which event cannot be read when it %s', async (_, event, message) => {
    const { store } = await openStore(today);
    await store.append([event]);
    const [record] = (await store.read({ criteria: matching({}) })).records;
    const { name, version } = event;
    expect(() => store.eventsIn(record)).toThrow(
      expect.objectContaining({
        code: 'unreadable-event',
        message: expect.stringMatching(message),
        details: { position: 1, name, version },
      }),
    );
  });
});

describe('a chain', () => {
  const event = (label) => defineEvent(label[0], { version: Number(label[1]), schema: Parcel });
  const link = (labels) => {
    const [from, ...to] = labels.split('>').map(event);
    const targets = to.map(({ name, version }) => ({ name, version }));
    return defineUpcaster({ from, to: targets, upcast: () => [event('Z1')({ parcel: '' })] });
  };
  const chain = (links, current) =>
    new UpcasterChain(new Converter(), links.map(link), current.map(event));

  it.each([
    ['no upcaster at all', [], ['A2'], /A v1, which has no upcaster/],
    ['a gap at its start', ['A2>A3'], ['A3'], /A v1, which has no upcaster/],
    ['a gap in the middle', ['A1>A2', 'A3>A4'], ['A4'], /stops at A v2/],
    ['a version that is jumped over', ['A1>A3'], ['A3'], /A v2, which has no upcaster/],
    ['two upcasters of one version', ['A1>A2', 'A1>B1'], ['A2', 'B1'], /two upcasters/],
    ['a circle', ['A1>B1', 'B1>A1'], [], /never ends/],
    ['an upcaster of an event in use', ['A1>B1'], ['A1', 'B1'], /in use/],
  ])('fails at start with %s', (_, links, current, message) => {
    expect(() => chain(links, current)).toThrow(message);
  });

  it.each([
    ['jumps, if each version has its own', ['A1>A3', 'A2>A3'], ['A3']],
    ['a renaming that keeps counting', ['A1>B2'], ['B2']],
    ['a name that is used again', ['A1>B1'], ['A2', 'B1']],
  ])('takes %s', (_, links, current) => {
    expect(chain(links, current).describe()).toHaveLength(links.length);
  });

  it('refuses a part that its upcaster does not list', () => {
    const stored = { name: 'A', version: 1, payload: { parcel: '' } };
    expect(() => chain(['A1>A2'], ['A2']).upcast(stored)).toThrow(/does not list Z v1/);
  });
});
