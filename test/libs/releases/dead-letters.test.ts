import { defineEntity } from '#entities';
import { defineEvent } from '#messaging';
import { defineHandlers, withDeadLetters } from '#processors';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { until } from '../../support/until.ts';
import { cluster, note } from './fixtures/cluster.ts';
import { Added, addedToV2, AddedV2, Doubled, Key, Opened, tags } from './fixtures/counters.ts';
import { fail, keys, mail, noteKey, retry } from './fixtures/mail.ts';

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

test('an old node leaves such a letter though it has an upcaster for the event', async () => {
  const db = await cluster();
  const base = () => defineHandlers('mail').on(Doubled, noteKey);
  const both = { upcasters: [addedToV2], events: [AddedV2] };
  const old = await db.start({ ...both, processors: [withDeadLetters(base())] });
  const next = await db.start({ ...both, processors: [withDeadLetters(base().on(AddedV2, fail))] });
  await next.append(Added({ key: 'a', n: 1 }));
  await next.caughtUp('mail');
  expect(await retry(old)).toMatchObject({ handled: 0, left: 1 });
});

test('a dead letter whose handler has been removed is reported, and goes once that is retired', async () => {
  const db = await cluster();
  const old = await db.start({ processors: [withDeadLetters(mail().on(Doubled, fail))] });
  await old.append(Doubled({ key: 'a' }), Added({ key: 'a', n: 1 }));
  await old.caughtUp('mail');
  const next = await db.start({ processors: [withDeadLetters(mail())] });
  await old.stop();
  expect(await retry(next)).toMatchObject({ handled: 0, left: 1 });
  await next.orphaned('definition mail');
  await next.admin.delete('/admin/orphans/definition/mail');
  await retry(next);
  expect(await db.journal()).toEqual(['a 1']);
});

test('an old node does not park an event with a value that only the new release allows', async () => {
  const db = await cluster();
  const paid = (...ways) => defineEvent('Paid', { schema: Key.extend({ by: z.enum(ways) }), tags });
  const releaseOf = (Paid) => ({
    processors: [withDeadLetters(defineHandlers('mail').on(Paid, noteKey))],
  });
  const Wider = paid('card', 'cash');
  const old = await db.start(releaseOf(paid('card')));
  const next = await db.start(releaseOf(Wider));
  await next.append(keys.map((key) => Wider({ key, by: 'cash' })));
  await old.caughtUp('mail');
  expect((await db.journal()).sort()).toEqual(keys.toSorted());
});
