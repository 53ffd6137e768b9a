import { defineUpcaster } from '#conversion';
import { defineEntity, defineStoredEntity } from '#entities';
import { defineCommand, defineEvent } from '#messaging';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { cluster } from './fixtures/cluster.ts';
import { Added, AddedV2, Doubled, Key, Opened } from './fixtures/counters.ts';

const Read = defineCommand('Read', { schema: Key, result: z.int() });
const blank = (options = {}) =>
  defineEntity('Counter', {
    tag: 'counter',
    idField: 'key',
    state: z.object({ total: z.int() }),
    snapshots: { whenLoadReads: 1 },
    ...options,
  }).createdBy(Opened, () => ({ total: 1 }));
const adding = (entity = blank()) => entity.on(Added, ({ total }, { n }) => ({ total: total + n }));
const releaseOf = (entity, more = {}) => ({
  commands: [entity.handle(Read, ({ total }) => total)],
  ...more,
});
const uncached = { ENTITY_CACHE_SIZE: '0' };

/** Reads the total, and waits for the snapshot that the read causes. */
async function totalOn(node) {
  const total = await node.commands.send(Read({ key: 'a' }));
  await node.history.snapshots.idle();
  return total;
}

const viaUpcaster = (upcast) =>
  releaseOf(
    blank().on(AddedV2, ({ total }, { amount }) => ({ total: total + amount })),
    { upcasters: [defineUpcaster({ from: Added, to: AddedV2, upcast })] },
  );

test.each([
  [
    'an evolver',
    releaseOf(adding()),
    releaseOf(blank().on(Added, ({ total }, { n }) => ({ total: total - n }))),
    -1,
  ],
  [
    'the events that are folded',
    releaseOf(adding()),
    releaseOf(adding().on(Doubled, ({ total }) => ({ total: total * 2 }))),
    6,
  ],
  [
    'an evolver for any event',
    releaseOf(adding()),
    releaseOf(adding().onAny(() => ({ total: 0 }))),
    0,
  ],
  [
    'an upcaster',
    viaUpcaster(({ key, n }) => ({ key, amount: n })),
    viaUpcaster(({ key, n }) => ({ key, amount: n * 100 })),
    201,
  ],
])(
  'each release gives its own state, not the other’s snapshot, after a change of %s',
  async (_, before, after, total) => {
    const db = await cluster();
    const [old, next] = [await db.start(before, uncached), await db.start(after, uncached)];
    await old.append(Opened({ key: 'a' }), Added({ key: 'a', n: 2 }), Doubled({ key: 'a' }));
    const totals = [];
    for (const node of [old, next, old, next]) totals.push(await totalOn(node));
    expect(totals).toEqual([3, total, 3, total]);
    expect([...old.warnings, ...next.warnings]).toEqual([]);
  },
);

test('a change in what an evolver calls is found by verify, and mended by a revision', async () => {
  const db = await cluster();
  const scaling = (scale, revision?) =>
    releaseOf(
      blank({ snapshots: { whenLoadReads: 1, revision } }).on(Added, ({ total }, { n }) => ({
        total: total + scale(n),
      })),
    );
  const old = await db.start(
    scaling((n) => n),
    uncached,
  );
  await old.append(Opened({ key: 'a' }), Added({ key: 'a', n: 2 }));
  await totalOn(old);
  expect(await db.verify(scaling((n) => n * 10))).toEqual([
    expect.stringMatching(
      /^snapshot of Counter "a": It holds \{"total":3\}.*give \{"total":21\}.*revision/,
    ),
  ]);
  expect(await db.verify(scaling((n) => n * 10, 2))).toEqual([]);
  expect(await totalOn(await db.start(scaling((n) => n * 10, 2)))).toBe(21);
});

test('an old node decides by its own rules, and refuses an entity with an event of a later version', async () => {
  const db = await cluster();
  const old = await db.start(releaseOf(adding()), uncached);
  const next = await db.start(viaUpcaster(({ key, n }) => ({ key, amount: n })));
  await next.append(Opened({ key: 'a' }), Doubled({ key: 'a' }));
  expect(await totalOn(old)).toBe(1);
  await next.append(AddedV2({ key: 'a', amount: 1 }));
  await expect(totalOn(old)).rejects.toMatchObject({ code: 'unreadable-event' });
  expect(await totalOn(next)).toBe(2);
});

test('a tag that stored events lack is found by verify', async () => {
  const db = await cluster();
  await (await db.start({ events: [Opened] })).append(Opened({ key: 'a' }));
  const Retagged = defineEvent('Opened', { schema: Key, tags: ({ key }) => ({ tally: key }) });
  expect(await db.verify({ events: [Retagged] })).toEqual([
    'position 1: Opened v1 was stored without the tag "tally:a", which this build gives it.',
  ]);
});

const Put = defineCommand('Put', { schema: Key.extend({ changes: z.looseObject({}) }) });
const storedRelease = (state, name = 'Profile') => {
  const entity = defineStoredEntity(name, { state, idField: 'key' });
  return {
    commands: [
      entity.handleOrCreate(Put, (before, { key, changes }, { save }) =>
        save(entity, key, { ...before, ...changes }),
      ),
    ],
  };
};
const Narrow = z.object({ name: z.string() });
const Wide = Narrow.extend({ phone: z.string().optional() });
const put = (node, changes) => node.commands.send(Put({ key: 'a', changes }));
const states = (db) => db.sql('select entity, state from entity_states');

test('an old node keeps a field that the new release has added to a state-stored entity', async () => {
  const db = await cluster();
  const [old, next] = [await db.start(storedRelease(Narrow)), await db.start(storedRelease(Wide))];
  await put(next, { name: 'first', phone: '1' });
  await put(old, { name: 'second' });
  expect(await states(db)).toEqual([{ entity: 'Profile', state: { name: 'second', phone: '1' } }]);
});

test('a field that the new release has removed goes at the next save', async () => {
  const db = await cluster();
  const [old, next] = [await db.start(storedRelease(Wide)), await db.start(storedRelease(Narrow))];
  await put(old, { name: 'first', phone: '1' });
  await put(next, { name: 'second' });
  expect(await states(db)).toEqual([{ entity: 'Profile', state: { name: 'second' } }]);
});

test('the states of a renamed entity are reported, and moved to it', async () => {
  const db = await cluster();
  const [old, next] = [
    await db.start(storedRelease(Wide)),
    await db.start(storedRelease(Wide, 'Person')),
  ];
  await put(old, { name: 'first', phone: '1' });
  expect(await db.verify(storedRelease(Wide, 'Person'))).toEqual([
    'state of Profile "a": This build has no such state-stored entity.',
  ]);
  await old.stop();
  await next.orphaned('entity Profile');
  await next.admin.post('/admin/orphans/entity/Profile/move', { to: 'Person' });
  await put(next, { name: 'second' });
  expect(await states(db)).toEqual([{ entity: 'Person', state: { name: 'second', phone: '1' } }]);
});

test('a release whose entity has a tag that its events lack does not start, and the old one serves on', async () => {
  const db = await cluster();
  const old = await db.start(releaseOf(adding()), uncached);
  await old.append(Opened({ key: 'a' }), Added({ key: 'a', n: 2 }));
  const next = db.start(releaseOf(adding(blank({ tag: 'tally' }))), uncached);
  await expect(next).rejects.toThrow('Counter looks for the tag "tally"');
  expect(await totalOn(old)).toBe(3);
});
