import { defineHandlers, sequencing, streamingProcessor } from '#processors';
import { expect, test } from 'vitest';
import { until } from '../../support/until.ts';
import { gate } from '../processors/fixtures/helpers.ts';
import { cluster, note } from './fixtures/cluster.ts';
import { Added, Doubled } from './fixtures/counters.ts';
import { added, linesOf, mail, noteKey } from './fixtures/mail.ts';

/** A cluster whose segments stand at different positions: one of them is stuck at the event for k0. */
async function uneven(env = {}) {
  const db = await cluster();
  const trap = { set: true };
  const before = defineHandlers('mail').on(Added, ({ key, n }, { db }) => {
    if (trap.set && key === 'k0') throw new Error('Not today.');
    return note(db, `${key} ${n}`);
  });
  const old = await db.start({ processors: [before] }, env);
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

test('another sequencing waits for level segments when its component is renamed too', async () => {
  const { db, old } = await uneven();
  await old.stop();
  const post = mail({ sequencing: sequencing.byKey('n') }, 'post');
  const next = await db.start({ processors: [streamingProcessor('mail', [post])] });
  await next.orphaned('definition mail');
  expect((await next.status('mail')).segments[0].error).toContain('sequencing of mail has changed');
});

test('segments that are not level are not moved to a processor with another sequencing', async () => {
  const { db, old } = await uneven();
  const post = mail({ sequencing: sequencing.byKey('n') }, 'post');
  const next = await db.start({ processors: [post] }, { PROCESSORS: 'none' });
  await old.stop();
  const { status, body } = await next.admin.post('/admin/orphans/processor/mail/move', {
    to: 'post',
  });
  expect([status, body.detail]).toEqual([409, expect.stringContaining('not level')]);
});

const byNumber = { sequencing: sequencing.byKey('n') };

test.each([
  ['is rolled back', [mail(), mail(byNumber), mail()]],
  ['also drops a handler', [mail().on(Doubled, noteKey), mail(byNumber)]],
])(
  'the last node levels the segments as it stops, when another sequencing %s',
  async (_, releases) => {
    const db = await cluster();
    const numbers = Array.from({ length: 40 }, (_, n) => n);
    let last;
    for (const processor of releases.slice(0, -1)) {
      const node = await db.start({ processors: [processor] });
      await node.inCharge('mail');
      await last?.stop();
      last = node;
    }
    const next = await db.start({ processors: [releases.at(-1)] });
    for (const n of numbers) await next.append(added(n));
    await last.stop();
    await next.caughtUp('mail');
    expect((await db.journal()).sort()).toEqual(linesOf(...numbers));
  },
);

test('two last nodes that stop together level the segments', async () => {
  const db = await cluster();
  const numbers = Array.from({ length: 40 }, (_, n) => n);
  const before = { processors: [mail().on(Doubled, noteKey)] };
  const old = [await db.start(before), await db.start(before)];
  const next = await db.start({ processors: [mail(byNumber)] });
  await next.append(numbers.flatMap(added));
  await Promise.all(old.map((node) => node.stop()));
  await next.caughtUp('mail');
  expect((await db.journal()).sort()).toEqual(linesOf(...numbers));
});

test('the last node levels the segments though no signal has told it of the other sequencing', async () => {
  const { db, old, trap, after } = await uneven({ DATABASE_LISTEN: 'false' });
  const next = await db.start(after);
  trap.set = false;
  await old.stop();
  await next.caughtUp('mail');
  expect((await db.journal()).sort()).toEqual(linesOf(1, 2));
});

test('the last node waits for the batch of one that has stopped before it, and then levels', async () => {
  const db = await cluster();
  const held = gate();
  const handlers = defineHandlers('mail').on(Added, async ({ key, n }, { db }) => {
    await held.pass();
    await note(db, `${key} ${n}`);
  });
  // Batches of one event, so that the segments end at different positions.
  const before = {
    processors: [streamingProcessor('mail', [handlers.on(Doubled, noteKey)], { batchSize: 1 })],
  };
  const first = await db.start(before);
  await first.inCharge('mail');
  await first.append(added(1));
  await held.reached(4);
  const [last, next] = [await db.start(before), await db.start({ processors: [mail(byNumber)] })];
  const stopping = [first.stop()];
  const resigned = async ({ releases }) =>
    (await next.releases.refresh()).runnersOf('mail').every(({ id }) => id !== releases.node);
  await until(() => resigned(first));
  stopping.push(last.stop());
  await until(() => resigned(last));
  held.open();
  await Promise.all(stopping);
  await next.caughtUp('mail');
  expect((await db.journal()).sort()).toEqual(linesOf(1));
});
