import { defineHandlers, streamingProcessor, withDeadLetters } from '#processors';
import { expect, test } from 'vitest';
import { until } from '../../support/until.ts';
import { cluster, note } from './fixtures/cluster.ts';
import { Added, blank, Doubled, Opened, totals } from './fixtures/counters.ts';
import { added, fail, failing, linesOf, mail, noteKey, retry } from './fixtures/mail.ts';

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

/** Moves a processor, whose nodes have gone, to a name that `release` defines, and runs it there. */
async function renamed(db, name, to, release) {
  const idle = await db.start(release, { PROCESSORS: 'none' });
  const move = await idle.admin.post(`/admin/orphans/processor/${name}/move`, { to });
  expect(move.status).toBe(204);
  await idle.stop();
  const node = await db.start(release);
  await node.inCharge(to);
  return node;
}

test.each([
  ['the same fold', () => totals({}, 'sums'), []],
  [
    'another fold',
    () => blank({}, 'sums').on(Added, (row, { n }) => ({ ...row, total: row.total - n })),
    ['rows sums'],
  ],
])(
  'a projection that is renamed with %s keeps the record of what folded its rows',
  async (_, sums, orphans) => {
    const db = await cluster();
    const old = await db.start({ processors: [totals()] });
    await old.append(Opened({ key: 'a' }), Added({ key: 'a', n: 2 }));
    await old.caughtUp('totals');
    await old.stop();
    const next = await renamed(db, 'totals', 'sums', { processors: [sums()] });
    expect((await next.orphans()).map(({ kind, name }) => `${kind} ${name}`)).toEqual(orphans);
  },
);

test.each([
  ['its handler returns', ['a', 'y 1', 'z 1']],
  ['that is retired', ['y 1', 'z 1']],
])(
  'a renamed processor waits for a definition that was rolled back, until %s',
  async (end, lines) => {
    const db = await cluster();
    await (await db.start({ processors: [mail()] })).stop();
    await (await db.start({ processors: [mail().on(Doubled, noteKey)] })).stop();
    const old = await db.start({ processors: [mail()] });
    await old.inCharge('mail');
    await old.stop();

    const next = await renamed(db, 'mail', 'post', { processors: [mail({}, 'post')] });
    await next.append(Added({ key: 'y', n: 1 }), Doubled({ key: 'a' }), Added({ key: 'z', n: 1 }));
    await until(async () =>
      expect(await next.status('post')).toMatchObject({ state: 'error', lag: 2 }),
    );
    await next.orphaned('definition post');
    if (end === 'that is retired') await next.admin.delete('/admin/orphans/definition/post');
    else await db.start({ processors: [mail({}, 'post').on(Doubled, noteKey)] });
    await next.caughtUp('post');
    expect((await db.journal()).sort()).toEqual(lines);
  },
);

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

test('after a move, a rollback finds the old name paused, and handles nothing again', async () => {
  const db = await cluster();
  const old = await db.start({ processors: [mail()] });
  await old.append(added(1));
  await old.caughtUp('mail');
  const next = await db.start({ processors: [mail({}, 'post')] }, { PROCESSORS: 'none' });
  await old.stop();
  await next.admin.post('/admin/orphans/processor/mail/move', { to: 'post' });
  const back = await db.start({ processors: [mail()] });
  expect((await back.status('mail')).state).toBe('paused');
  expect((await db.journal()).sort()).toEqual(linesOf(1));
});

test('the dead letters of a component that is added to a running node are no orphan', async () => {
  const db = await cluster();
  const node = await db.start({ processors: [mail()] });
  node.processors.get('mail').add(withDeadLetters(defineHandlers('audit').on(Doubled, fail)));
  await node.append(Doubled({ key: 'a' }));
  await until(async () => (await db.sql('select from dead_letters')).length === 1);
  await node.orphaned();
  expect(
    (await node.admin.delete('/admin/orphans/component/mail:audit')).status,
  ).toBeGreaterThanOrEqual(404);
  expect(await db.sql('select from dead_letters')).toHaveLength(1);
});
