import { defineHandlers, streamingProcessor } from '#processors';
import { expect, test } from 'vitest';
import { cluster, note } from './fixtures/cluster.ts';
import { Added, Doubled, Opened } from './fixtures/counters.ts';
import { added, keys, linesOf, mail, noteKey } from './fixtures/mail.ts';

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

test('a fix that follows a rollback passes over none of the events that waited', async () => {
  const db = await cluster();
  const feature = () => mail().on(Doubled, noteKey);
  const old = await db.start({ processors: [mail()] });
  const next = await db.start({ processors: [feature()] });
  await next.inCharge('mail');
  await next.stop();
  await old.append(Doubled({ key: 'a' }));
  await old.orphaned('definition mail');
  const fixed = await db.start({ processors: [mail().on(Opened, noteKey)] });
  await old.stop();
  await fixed.inCharge('mail');
  await fixed.orphaned('definition mail');
  const again = await db.start({ processors: [feature().on(Opened, noteKey)] });
  await again.caughtUp('mail');
  expect(await db.journal()).toEqual(['a']);
});

test('taking back a handler that came with its event looks like a rollback, until that is retired', async () => {
  const db = await cluster();
  await (await db.start({ processors: [mail()] })).stop();
  await (await db.start({ processors: [mail().on(Doubled, noteKey)] })).stop();
  const third = await db.start({ processors: [mail()], events: [Doubled] });
  await third.append(Doubled({ key: 'a' }), Added({ key: 'z', n: 1 }));
  await third.orphaned('definition mail');
  expect((await third.admin.delete('/admin/orphans/definition/mail')).status).toBe(204);
  await third.caughtUp('mail');
  expect(await db.journal()).toEqual(['z 1']);
});

test('a processor that waits for a release whose nodes do not run it is reported', async () => {
  const db = await cluster();
  const old = await db.start({ processors: [mail()] });
  const api = await db.start({ processors: [mail().on(Doubled, noteKey)] }, { PROCESSORS: 'none' });
  await api.append(Doubled({ key: 'a' }));
  await old.orphaned('definition mail');
  expect((await old.status('mail')).state).toBe('error');
});

test('a handler that is added beside onAny gets all its events, through a rollback', async () => {
  const db = await cluster();
  const base = () => defineHandlers('mail').onAny(() => undefined);
  const feature = { processors: [base().on(Doubled, noteKey)] };
  const old = await db.start({ processors: [base()], events: [Doubled] });
  const next = await db.start(feature);
  await next.inCharge('mail');
  await next.stop();
  await old.append(keys.map((key) => Doubled({ key })));
  await old.orphaned('definition mail');
  await (await db.start(feature)).caughtUp('mail');
  expect((await db.journal()).sort()).toEqual(keys.toSorted());
});

test('a handler that is replaced by another runs until the first new node starts', async () => {
  const db = await cluster();
  await db.start({ processors: [mail().on(Doubled, noteKey)] });
  const next = await db.start({ processors: [mail().on(Opened, noteKey)] });
  await next.inCharge('mail');
  await next.append(Doubled({ key: 'doubled' }), Opened({ key: 'opened' }));
  await next.caughtUp('mail');
  expect(await db.journal()).toEqual(['opened']);
});
