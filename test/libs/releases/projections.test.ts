import { defineUpcaster } from '#conversion';
import { defineEvent } from '#messaging';
import { streamingProcessor, withDeadLetters } from '#processors';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { until } from '../../support/until.ts';
import { cluster, keysOf } from './fixtures/cluster.ts';
import { Added, addedToV2, AddedV2, blank, Doubled, doubling, each } from './fixtures/counters.ts';
import { GetTotal, Key, Opened, tags, totals } from './fixtures/counters.ts';

const keys = keysOf(40);
const releaseOf = (projection, more = {}) => ({
  processors: [withDeadLetters(projection)],
  ...more,
});
const opened = keys.map((key) => Opened({ key }));
const doubled = keys.map((key) => Doubled({ key }));
const added = (n) => keys.map((key) => Added({ key, n }));
const waits = (node) =>
  until(async () =>
    (await node.status('totals')).segments.every(({ error }) =>
      error?.startsWith('Waits for another release'),
    ),
  );

test.each(['old', 'new'])(
  'a new event reaches every row, when the %s node starts first',
  async (first) => {
    const db = await cluster();
    const order = first === 'old' ? [totals(), doubling()] : [doubling(), totals()];
    const nodes = [await db.start(releaseOf(order[0])), await db.start(releaseOf(order[1]))];
    const [old, next] = first === 'old' ? nodes : nodes.toReversed();
    for (const key of keys) {
      await old.append(Opened({ key }), Added({ key, n: 2 }));
      await next.append(Doubled({ key }));
    }
    await old.stop();
    await next.caughtUp('totals');
    expect(await db.totals()).toEqual(each(keys, 6));
    expect(await next.orphans()).toEqual([]);
  },
);

test('an old node that has yet to hear of a new release does not pass its event', async () => {
  const db = await cluster();
  const deaf = { DATABASE_LISTEN: 'false', CLAIM_TIMEOUT_MS: '60000' };
  const old = await db.start(releaseOf(totals()), deaf);
  await old.inCharge('totals');
  const next = await db.start(releaseOf(doubling()), deaf);
  await next.append(opened, doubled);
  await old.append(added(1));
  await next.caughtUp('totals');
  expect(await db.totals()).toEqual(each(keys, 3));
});

test('after a rollback a segment waits at a new event, is reported, and goes on with the next deploy', async () => {
  const db = await cluster();
  const old = await db.start(releaseOf(totals()));
  const writer = await db.start(releaseOf(doubling()), { PROCESSORS: 'none' });
  await writer.append(opened, doubled, added(1));
  await writer.stop();
  await waits(old);
  expect(await old.status('totals')).toMatchObject({ state: 'error', lag: 80, deadLetters: 0 });
  expect(await old.orphans()).toMatchObject([
    {
      kind: 'definition',
      name: 'totals',
      description: expect.stringContaining('Doubled v1 at position 41'),
    },
  ]);
  expect(await db.totals()).toEqual(each(keys, 1));

  const next = await db.start(releaseOf(doubling()));
  await next.caughtUp('totals');
  expect(await db.totals()).toEqual(each(keys, 3));
  await next.orphaned();
});

test('retiring the definition lets the old release go on, and the rows are reported if it returns', async () => {
  const db = await cluster();
  const old = await db.start(releaseOf(totals()));
  const writer = await db.start(releaseOf(doubling()), { PROCESSORS: 'none' });
  await writer.append(opened, doubled, added(1));
  await writer.stop();
  await old.orphaned('definition totals');
  expect((await old.admin.delete('/admin/orphans/definition/totals')).status).toBe(204);
  await old.caughtUp('totals');
  expect(await db.totals()).toEqual(each(keys, 2));
  await old.orphaned();
  await (await db.start(releaseOf(doubling()))).orphaned('rows totals');
});

test('a rollback with nothing left over goes on at once, and so does the next deploy', async () => {
  const db = await cluster();
  const old = await db.start(releaseOf(totals()));
  const next = await db.start(releaseOf(doubling()));
  await next.append(opened, doubled);
  await next.caughtUp('totals');
  await next.stop();
  await old.append(added(1));
  await old.caughtUp('totals');
  const again = await db.start(releaseOf(doubling()));
  await again.inCharge('totals');
  expect(await db.totals()).toEqual(each(keys, 3));
  expect(await again.orphans()).toEqual([]);
});

test('a new version of an event is never parked by the old release', async () => {
  const db = await cluster();
  const v2 = releaseOf(
    blank().on(AddedV2, (row, { amount }) => ({ ...row, total: row.total + amount })),
    { upcasters: [addedToV2] },
  );
  const old = await db.start(releaseOf(totals()));
  const writer = await db.start(v2, { PROCESSORS: 'none' });
  await old.append(opened, added(1));
  await writer.append(keys.map((key) => AddedV2({ key, amount: 10 })));
  await waits(old);
  expect(await db.totals()).toEqual(each(keys, 2));
  const next = await db.start(v2);
  await next.caughtUp('totals');
  expect(await db.totals()).toEqual(each(keys, 12));
  expect(await next.status('totals')).toMatchObject({ state: 'running', deadLetters: 0 });
});

test('a renamed event is folded under both names, and the rows stay good', async () => {
  const db = await cluster();
  const Raised = defineEvent('Raised', { schema: Added.schema, tags });
  const renaming = defineUpcaster({ from: Added, to: Raised, upcast: (payload) => payload });
  const old = await db.start(releaseOf(totals()));
  await old.append(opened, added(1));
  await old.caughtUp('totals');
  const next = await db.start(
    releaseOf(
      blank().on(Raised, (row, { n }) => ({ ...row, total: row.total + n })),
      { upcasters: [renaming] },
    ),
  );
  await next.append(keys.map((key) => Raised({ key, n: 10 })));
  await old.append(added(100));
  await next.caughtUp('totals');
  expect(await db.totals()).toEqual(each(keys, 112));
  expect(await next.orphans()).toEqual([]);
});

test('an optional field moves a projection to the new release, and leaves its rows good', async () => {
  const db = await cluster();
  const Noted = defineEvent('Added', {
    schema: Key.extend({ n: z.int(), note: z.string().optional() }),
    tags,
  });
  const old = await db.start(releaseOf(totals()));
  await old.append(opened, added(1));
  await old.caughtUp('totals');
  const next = await db.start(
    releaseOf(blank().on(Noted, (row, { n }) => ({ ...row, total: row.total + n }))),
  );
  await next.inCharge('totals');
  await next.append(keys.map((key) => Noted({ key, n: 1, note: 'new' })));
  await next.caughtUp('totals');
  await old.stop();
  expect(await db.totals()).toEqual(each(keys, 3));
  expect(await next.orphans()).toEqual([]);
});

test.each([
  [
    'a changed fold',
    () => blank().on(Added, (row, { n }) => ({ ...row, total: row.total - n })),
    'totals',
    -1,
  ],
  ['a fold for an event that is in the log', doubling, 'totals', 6],
  ['a fold that is gone', blank, 'totals', 1],
  ['another table', () => totals({ table: 'totals_2' }), 'totals_2', 3],
])('%s is reported until the projection is reset', async (_, changed, table, total) => {
  const db = await cluster();
  const old = await db.start(releaseOf(totals()));
  await old.append(opened, added(2), doubled);
  await old.caughtUp('totals');
  const release = releaseOf(changed(), { events: [Added, Doubled] });
  const next = await db.start(release);
  await old.stop();
  await next.inCharge('totals');
  await next.orphaned('rows totals');
  expect(await db.verify(release)).toHaveLength(keys.length);

  await next.processors.control('totals').reset();
  await next.caughtUp('totals');
  expect(await db.totals(table)).toEqual(each(keys, total));
  await next.orphaned();
  expect(await db.verify(release)).toEqual([]);
});

test('a projection that joins a running processor is reported, and its rows can be accepted', async () => {
  const db = await cluster();
  const old = await db.start({ processors: [streamingProcessor('all', [totals()])] });
  await old.append(opened);
  await old.caughtUp('all');
  const next = await db.start({
    processors: [streamingProcessor('all', [totals(), totals({ table: 'totals_2' }, 'second')])],
  });
  expect(next.warnings).toContainEqual(expect.stringContaining('orphaned (rows all)'));
  await next.inCharge('all');
  await next.admin.delete('/admin/orphans/rows/all');
  expect(await next.orphans()).toEqual([]);
});

test('subscribers hear nothing of the history that a new projection catches up on', async () => {
  const db = await cluster();
  const old = await db.start(releaseOf(totals({ answers: GetTotal })));
  await old.append(Opened({ key: 'a' }), Added({ key: 'a', n: 1 }), Added({ key: 'a', n: 1 }));
  await old.caughtUp('totals');
  const subscription = await old.queries.subscribe(GetTotal({ key: 'a' }));
  expect(await subscription.initial()).toEqual({ key: 'a', total: 3 });

  const second = totals({ table: 'totals_2', answers: GetTotal }, 'second');
  const next = await db.start({ processors: [totals({ answers: GetTotal }), second] });
  await next.caughtUp('second');
  await next.append(Added({ key: 'a', n: 10 }));
  const first = await subscription.updates[Symbol.asyncIterator]().next();
  expect(first.value).toEqual({ key: 'a', total: 13 });
});

test('a subscription to a projection that is still catching up is refused, since it would go stale', async () => {
  const db = await cluster();
  await (await db.start({})).append(Opened({ key: 'a' }));
  const next = await db.start(releaseOf(totals({ answers: GetTotal })), { PROCESSORS: 'none' });
  const subscription = await next.queries.subscribe(GetTotal({ key: 'a' }));
  await expect(subscription.initial()).rejects.toMatchObject({ code: 'updates-lost' });
});

test('verify finds a tag that a new version has renamed', async () => {
  const db = await cluster();
  await (await db.start({ events: [Added] })).append(Added({ key: 'a', n: 1 }));
  const to = defineEvent('Added', {
    version: 2,
    schema: Added.schema,
    tags: ({ key }) => ({ tally: key }),
  });
  const upcasters = [defineUpcaster({ from: Added, to, upcast: (old) => old })];
  expect(await db.verify({ events: [to], upcasters })).toEqual([
    expect.stringContaining('stored without the tag "tally:a"'),
  ]);
});

test('a tag that a new version adds finds only later events, and passes verify', async () => {
  const db = await cluster();
  const old = await db.start({ events: [Added] });
  await old.append(Added({ key: 'a', n: 1 }));
  const to = defineEvent('Added', {
    version: 2,
    schema: Added.schema,
    tags: ({ key }) => ({ counter: key, tally: key }),
  });
  const release = {
    events: [to],
    upcasters: [defineUpcaster({ from: Added, to, upcast: (one) => one })],
  };
  await (await db.start(release)).append(to({ key: 'a', n: 2 }));
  expect(await db.sql(`select position::int from event_tags where tag = 'tally:a'`)).toEqual([
    { position: 2 },
  ]);
  expect(await db.verify(release)).toEqual([]);
});
