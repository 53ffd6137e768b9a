import { handle } from '#commands';
import { defineUpcaster } from '#conversion';
import { defineEntity } from '#entities';
import { defineCommand, defineDeadline, defineEvent } from '#messaging';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { until } from '../../support/until.ts';
import { cluster, note } from './fixtures/cluster.ts';
import { Key, Opened, tags } from './fixtures/counters.ts';

const Plan = defineCommand('Plan', { schema: z.object({}) });
const Remind = defineCommand('Remind', { schema: Key });
const noting = (command) =>
  handle(command, async (payload, { db }) => void (await note(db, JSON.stringify(payload))));
const planning = (message, afterMs = 0) =>
  handle(Plan, (_, { schedule }) => void schedule(message, { afterMs }));
const left = (db) =>
  until(
    async () =>
      (await db.sql('select from scheduled_messages where left_by is not null')).length === 1,
  );
const idle = (node) => until(async () => (await node.scheduler.list()).length === 0);

const RemindV2 = defineCommand('Remind', { version: 2, schema: Key.extend({ by: z.string() }) });
const Wider = defineCommand('Remind', { schema: Key.extend({ by: z.string().optional() }) });
const Nudge = defineCommand('Nudge', { schema: RemindV2.schema });
const toV2 = defineUpcaster({ from: Remind, to: RemindV2, upcast: ({ key }) => ({ key, by: '' }) });

test.each([
  ['a new command', Nudge, []],
  ['a new version', RemindV2, [toV2]],
  ['a new field', Wider, []],
])(
  '%s is left untried by the old release, and delivered by the new',
  async (_, command, upcasters) => {
    const db = await cluster();
    const release = {
      commands: [planning(command({ key: 'a', by: 'post' })), noting(command)],
      upcasters,
    };
    const old = await db.start({ commands: [noting(Remind)] });
    await (await db.start(release, { PROCESSORS: 'none' })).commands.send(Plan({}));
    await left(db);
    expect(await old.scheduler.list()).toMatchObject([
      { tries: 0, error: expect.stringContaining('NeedsAnotherRelease') },
    ]);
    await idle(await db.start(release));
    expect(await db.journal()).toEqual(['{"key":"a","by":"post"}']);
  },
);

test('a scheduled event is not stored without a field that only the new release knows', async () => {
  const db = await cluster();
  const Noted = defineEvent('Opened', {
    schema: Key.extend({ note: z.string().optional() }),
    tags,
  });
  const release = { commands: [planning(Noted({ key: 'a', note: 'kept' }))], events: [Noted] };
  await db.start({ events: [Opened] });
  await (await db.start(release, { PROCESSORS: 'none' })).commands.send(Plan({}));
  await left(db);
  await idle(await db.start(release));
  expect(await db.sql('select payload from events')).toEqual([
    { payload: { key: 'a', note: 'kept' } },
  ]);
});

test.each(['move', 'retire'])(
  'a message whose handler is gone is reported before it is due, to %s',
  async (action) => {
    const db = await cluster();
    const Renamed = defineCommand('Renamed', { schema: Key });
    const old = await db.start({
      commands: [planning(Remind({ key: 'a' }), 3_600_000), noting(Remind)],
    });
    const next = await db.start({ commands: [noting(Renamed)] });
    await old.commands.send(Plan({}));
    expect(await next.orphans()).toEqual([]);
    await old.stop();
    expect(await next.orphans()).toEqual([
      {
        kind: 'message',
        name: 'Remind',
        movable: true,
        description: 'Nothing takes 1 scheduled message of Remind v1.',
      },
    ]);

    const path = '/admin/orphans/message/Remind';
    expect((await next.admin.post(`${path}/move`, { to: `x'; --` })).status).toBe(409);
    await (action === 'move'
      ? next.admin.post(`${path}/move`, { to: 'Renamed' })
      : next.admin.delete(path));
    await db.sql('update scheduled_messages set claimable_at = now()');
    await idle(next);
    expect(await db.journal()).toEqual(action === 'move' ? ['{"key":"a"}'] : []);
  },
);

test('the deadlines of a renamed entity are moved to it', async () => {
  const db = await cluster();
  const Open = defineCommand('Open', { schema: Key });
  const Due = defineDeadline('Due', { schema: z.object({}) });
  const releaseOf = (name) => {
    const entity = defineEntity(name, { tag: 'counter', idField: 'key', state: Key }).createdBy(
      Opened,
      (payload) => payload,
    );
    return {
      commands: [
        entity.create(
          Open,
          (payload, { append, schedule }) =>
            void (append(Opened(payload)), schedule(Due({}), { afterMs: 0 })),
        ),
        entity.onDeadline(
          Due,
          async ({ key }, _, { db }) => void (await note(db, `${name} ${key}`)),
        ),
      ],
    };
  };
  const old = await db.start(releaseOf('Counter'), { PROCESSORS: 'none' });
  const next = await db.start(releaseOf('Tally'));
  await old.commands.send(Open({ key: 'a' }));
  await left(db);
  await old.stop();
  await next.orphaned('entity Counter');
  await next.admin.post('/admin/orphans/entity/Counter/move', { to: 'Tally' });
  await idle(next);
  expect(await db.journal()).toEqual(['Tally a']);
});

test('looking for orphans reads a few index entries, however many messages wait', async () => {
  const db = await cluster();
  const node = await db.start({ commands: [noting(Remind)] });
  await db.sql(`insert into scheduled_messages (id, kind, name, version, payload, metadata, due_at, claimable_at)
    select gen_random_uuid(), 'command', 'Remind', 1, '{}', '{}', '2999-01-01', '2999-01-01' from generate_series(1, 50000)`);
  await db.sql('analyze scheduled_messages');
  const deployment = await node.releases.refresh();
  const read = await node.database.pool.transaction(async (execute) => {
    const rowsRead = async () =>
      (
        await execute(
          `select seq_tup_read + idx_tup_fetch as n from pg_stat_xact_user_tables where relname = 'scheduled_messages'`,
        )
      ).rows[0].n;
    const before = await rowsRead();
    expect(await node.scheduler.findOrphans(deployment, execute)).toEqual([]);
    return (await rowsRead()) - before;
  });
  expect(read).toBeLessThan(10);
});

test('a deadline that is left to a live release still goes before the next of its scope', async () => {
  const [First, Second, Other] = ['First', 'Second', 'Other'].map((name) =>
    defineDeadline(name, { schema: z.object({}) }),
  );
  const Thing = defineEntity('Thing', {
    tag: 'counter',
    idField: 'key',
    state: z.object({}),
  }).createdBy(Opened, () => ({}));
  const fired = [];
  const firing = (type) => Thing.onDeadline(type, () => void fired.push(type.name));
  const make = Thing.create(Remind, ({ key }, { append, schedule }) => {
    append(Opened({ key }));
    for (const type of key === 'a' ? [First, Second] : [Other]) schedule(type({}), { afterMs: 0 });
  });
  const release = { commands: [make, ...[First, Second, Other].map(firing)] };
  const db = await cluster();
  await db.start({ commands: [Second, Other].map(firing) });
  const busy = await db.start(release);
  await busy.scheduler.stop();
  await busy.commands.send(Remind({ key: 'a' }));
  await left(db);
  await db.sql(`update scheduled_messages set offered_at = offered_at - interval '1 hour'`);
  await busy.commands.send(Remind({ key: 'b' }));
  await until(() => fired.includes('Other'));
  await db.start(release);
  await until(() => fired.length === 3);
  expect(fired).toEqual(['Other', 'First', 'Second']);
});
