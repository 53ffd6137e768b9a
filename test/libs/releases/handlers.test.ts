import { defineEntity } from '#entities';
import { defineHandlers, sequencing, streamingProcessor, withDeadLetters } from '#processors';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { until } from '../../support/until.ts';
import { cluster, keysOf, note } from './fixtures/cluster.ts';
import { Added, addedToV2, AddedV2, Doubled, Opened } from './fixtures/counters.ts';

const keys = keysOf(20);
const mail = (options = {}, name = 'mail') =>
  defineHandlers(name, options).on(Added, ({ key, n }, { db }) => note(db, `${key} ${n}`));
const failing = (name = 'mail', event = Added) =>
  withDeadLetters(
    defineHandlers(name).on(event, () => {
      throw new Error('Not today.');
    }),
  );
const added = (n) => keys.map((key) => Added({ key, n }));
const linesOf = (...numbers) => numbers.flatMap((n) => keys.map((key) => `${key} ${n}`)).sort();
const retry = async ({ admin }, name = 'mail') =>
  (await admin.post(`/admin/processors/${name}/dead-letters/retry`)).body;

test.each([
  [undefined, ['a 1', 'a 2'], 1],
  ['tail', ['a 1', 'a 2'], 0],
  ['head', ['a 2'], 0],
])('a new handler that skips replays, with startAt %s', async (startAt, lines, warnings) => {
  const db = await cluster();
  const old = await db.start({});
  await old.append(Added({ key: 'a', n: 1 }));
  const next = await db.start({
    processors: [streamingProcessor('mail', [mail({ replay: 'skip' })], { startAt })],
  });
  await old.append(Added({ key: 'a', n: 2 }));
  await next.caughtUp('mail');
  expect(await db.journal()).toEqual(lines);
  expect(next.warnings.filter((line) => line.includes('gets all 1 stored events'))).toHaveLength(
    warnings,
  );
});

test('a handler for an event that was passed over gets it from the deploy to the rollback', async () => {
  const db = await cluster();
  const old = await db.start({ processors: [mail()] });
  await old.append(Doubled({ key: 'before' }));
  await old.caughtUp('mail');
  const next = await db.start({
    processors: [mail().on(Doubled, ({ key }, { db }) => note(db, key))],
  });
  await old.append(keys.map((key) => Doubled({ key })));
  await old.caughtUp('mail');
  await next.stop();
  await old.append(Doubled({ key: 'after' }), Added({ key: 'z', n: 1 }));
  await old.caughtUp('mail');
  expect((await db.journal()).sort()).toEqual([...keys, 'z 1'].sort());
});

test('a handler that is removed runs until its last node has gone', async () => {
  const db = await cluster();
  const old = await db.start({
    processors: [mail().on(Doubled, ({ key }, { db }) => note(db, key))],
  });
  const next = await db.start({ processors: [mail()] });
  await next.append(keys.map((key) => Doubled({ key })));
  await next.caughtUp('mail');
  await old.stop();
  await next.append(Doubled({ key: 'after' }));
  await next.caughtUp('mail');
  expect((await db.journal()).sort()).toEqual(keys.toSorted());
  expect(await next.orphans()).toEqual([]);
});

test('other segments and another startAt change nothing for a processor that exists', async () => {
  const db = await cluster();
  const old = await db.start(
    { processors: [streamingProcessor('mail', [mail()], { segments: 2 })] },
    { PROCESSORS: 'none' },
  );
  await old.append(added(1));
  const next = await db.start({
    processors: [streamingProcessor('mail', [mail()], { segments: 8, startAt: 'head' })],
  });
  await next.caughtUp('mail');
  expect((await db.journal()).sort()).toEqual(linesOf(1));
  expect((await next.status('mail')).segments).toHaveLength(2);
});

/** A cluster whose segments stand at different positions: one of them is stuck at the event for k0. */
async function uneven() {
  const db = await cluster();
  const trap = { set: true };
  const before = defineHandlers('mail').on(Added, ({ key, n }, { db }) => {
    if (trap.set && key === 'k0') throw new Error('Not today.');
    return note(db, `${key} ${n}`);
  });
  const old = await db.start({ processors: [before] });
  await old.append(added(1), added(2));
  await until(
    async () =>
      (await old.status('mail')).segments.filter(({ position }) => position === 40).length === 3,
  );
  return {
    db,
    old,
    trap,
    before,
    after: { processors: [mail({ sequencing: sequencing.byKey('n') })] },
  };
}

test('another sequencing takes over once the old release has levelled the segments', async () => {
  const { db, old, trap, after } = await uneven();
  const next = await db.start(after);
  await old.append(added(3));
  trap.set = false;
  await next.inCharge('mail');
  await next.caughtUp('mail');
  expect((await db.journal()).sort()).toEqual(linesOf(1, 2, 3));
});

test('with no old node left to level them, another sequencing waits and is reported', async () => {
  const { db, old, trap, before, after } = await uneven();
  await old.stop();
  const next = await db.start(after);
  await next.orphaned('definition mail');
  expect((await next.status('mail')).segments[0].error).toContain('sequencing of mail has changed');
  trap.set = false;
  await db.start({ processors: [before] });
  await next.inCharge('mail');
  await next.caughtUp('mail');
  expect((await db.journal()).sort()).toEqual(linesOf(1, 2));
  await next.orphaned();
});

test('a processor that is removed is reported once its last node has gone, and can be retired', async () => {
  const db = await cluster();
  const old = await db.start({ processors: [failing()] }, { PROCESSORS: 'all' });
  await old.append(Added({ key: 'a', n: 1 }));
  await old.caughtUp('mail');
  const idle = await db.start({ processors: [failing()] }, { PROCESSORS: 'none' });
  const next = await db.start({});
  await old.stop();
  expect(await next.orphans()).toEqual([]);
  expect((await next.admin.delete('/admin/processors/mail')).status).toBe(409);
  await idle.stop();

  const later = await db.start({});
  expect(later.warnings).toEqual([
    expect.stringMatching(/orphaned \(processor mail\).*position 1.*dead letters in 1 sequence/),
  ]);
  expect((await later.admin.get('/metrics')).body).toMatch(
    /^myelin_orphans\{kind="processor".*\} 1$/m,
  );
  expect((await next.admin.delete('/admin/processors/mail')).status).toBe(204);
  expect((await next.admin.delete('/admin/processors/mail')).status).toBe(404);
  expect(await db.sql('select from segments union all select from dead_letters')).toEqual([]);
  expect((await later.admin.get('/metrics')).body).toMatch(
    /^myelin_orphans\{kind="processor".*\} 0$/m,
  );
});

test('a renamed processor goes on where the old one was, with its dead letters', async () => {
  const db = await cluster();
  const before = defineHandlers('mail').on(Added, ({ key, n }, { db }) =>
    key === 'k0' ? Promise.reject(new Error('No.')) : note(db, `${key} ${n}`),
  );
  const renamed = { processors: [withDeadLetters(mail({}, 'post'))] };
  const old = await db.start({ processors: [withDeadLetters(before)] });
  const next = await db.start(renamed, { PROCESSORS: 'none' });
  await old.append(added(1));
  await old.caughtUp('mail');
  await old.stop();
  await next.append(added(2));
  const move = (to) => next.admin.post('/admin/orphans/processor/mail/move', { to });
  expect((await move('nowhere')).body.detail).toBe('No live node defines a processor nowhere.');
  expect((await move('post')).status).toBe(204);

  const runner = await db.start(renamed);
  await runner.caughtUp('post');
  expect(await retry(runner, 'post')).toEqual({ handled: 2, evicted: 0, failed: 0 });
  expect((await db.journal()).sort()).toEqual(linesOf(1, 2));
  expect(await runner.orphans()).toEqual([]);
});

test('nothing is moved to a processor that has handled events', async () => {
  const db = await cluster();
  await (await db.start({ processors: [mail()] })).stop();
  const next = await db.start({ processors: [mail({}, 'post')] });
  await next.append(added(1));
  await next.caughtUp('post');
  const { status, body } = await next.admin.post('/admin/orphans/processor/mail/move', {
    to: 'post',
  });
  expect([status, body.detail]).toEqual([409, expect.stringContaining('would handle again')]);
});

test('the dead letters of a renamed component are left alone, reported, and can be moved', async () => {
  const db = await cluster();
  const old = await db.start({ processors: [streamingProcessor('all', [failing()])] });
  await old.append(Added({ key: 'a', n: 1 }));
  await old.caughtUp('all');
  const next = await db.start({
    processors: [
      streamingProcessor('all', [withDeadLetters(mail({}, 'post'), { policy: () => 'evict' })]),
    ],
  });
  expect(await retry(next, 'all')).toEqual({ handled: 0, evicted: 0, failed: 0, left: 1 });
  await old.stop();
  await next.orphaned('component all:mail');
  await next.admin.post('/admin/orphans/component/all:mail/move', { to: 'post' });
  expect(await retry(next, 'all')).toEqual({ handled: 1, evicted: 0, failed: 0 });
  expect(await db.journal()).toEqual(['a 1']);
});

test('an old node leaves the dead letter of an event that only the new release handles', async () => {
  const db = await cluster();
  const trap = { set: true };
  const doubling = mail().on(Doubled, (_, { db }) =>
    trap.set ? Promise.reject(new Error('No.')) : note(db, 'doubled'),
  );
  const old = await db.start({ processors: [withDeadLetters(mail())] });
  const next = await db.start({ processors: [withDeadLetters(doubling)] });
  await next.append(Doubled({ key: 'a' }));
  await next.caughtUp('mail');
  trap.set = false;
  expect(await retry(old)).toMatchObject({ handled: 0, left: 1 });
  expect(await retry(next)).toEqual({ handled: 1, evicted: 0, failed: 0 });
  expect(await db.journal()).toEqual(['doubled']);
});

test('an event is not parked because its handler loads an entity with events of a later version', async () => {
  const db = await cluster();
  const releaseOf = (event, upcasters = []) => {
    const Counter = defineEntity('Counter', { tag: 'counter', state: z.object({ adds: z.int() }) })
      .createdBy(Opened, () => ({ adds: 0 }))
      .on(event, ({ adds }) => ({ adds: adds + 1 }));
    const handlers = defineHandlers('mail').on(Doubled, async ({ key }, { db, load }) =>
      note(db, `${(await load(Counter, key)).adds}`),
    );
    return { processors: [withDeadLetters(handlers)], upcasters };
  };
  const old = await db.start(releaseOf(Added));
  await old.append(Opened({ key: 'a' }), AddedV2({ key: 'a', amount: 1 }), Doubled({ key: 'a' }));
  await until(async () =>
    expect(await old.status('mail')).toMatchObject({ state: 'error', deadLetters: 0 }),
  );
  const next = await db.start(releaseOf(AddedV2, [addedToV2]));
  await old.stop();
  await next.caughtUp('mail');
  expect(await db.journal()).toEqual(['1']);
});

test('a node that records no definitions keeps its processors from being retired', async () => {
  const db = await cluster();
  await (await db.start({ processors: [mail(), mail({}, 'post')] })).stop();
  await db.sql(`insert into nodes values ('first-format', '{mail}', 'infinity')`);
  const next = await db.start({});
  await next.orphaned('processor post');
  expect((await next.admin.delete('/admin/processors/mail')).status).toBe(409);
  expect((await next.admin.delete('/admin/processors/post')).body.detail).toContain(
    'first-format records no definitions',
  );
  expect((await next.admin.get('/admin/nodes')).body.items).toContainEqual({
    id: 'first-format',
    release: null,
    processors: ['mail'],
  });
});
