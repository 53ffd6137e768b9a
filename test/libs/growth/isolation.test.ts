import { handle } from '#commands';
import { batchedReads } from '#database/internal';
import { defineEntity, defineStoredEntity } from '#entities';
import { defineCommand, defineDeadline, defineEvent, FrameworkError } from '#messaging';
import { defineHandlers, withDeadLetters } from '#processors';
import { defineSaga } from '#sagas';
import { sql } from 'kysely';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { runSql } from '../../support/postgres.ts';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { gate } from '../sagas/fixtures/orders.ts';
import { session } from '../service/fixtures/checks.ts';

const Key = z.object({ key: z.string() });
const tags = ({ key }) => ({ thing: key });
const [Made, Freed] = ['Made', 'Freed'].map((name) => defineEvent(name, { schema: Key, tags }));
const [Make, Free, Use] = ['Make', 'Free', 'Use'].map((name) =>
  defineCommand(name, { schema: Key }),
);
const [First, Second] = ['First', 'Second'].map((name) =>
  defineDeadline(name, { schema: z.object({}) }),
);
const Thing = defineEntity('Thing', {
  tag: 'thing',
  idField: 'key',
  state: z.object({ free: z.boolean() }),
})
  .createdBy(Made, () => ({ free: false }))
  .on(Freed, () => ({ free: true }));
const keys = Array.from({ length: 40 }, (_, at) => `k${at}`);
const patient = { HANDLER_TIMEOUT_MS: '100000' };
const sleep = async (db) => void (await sql`select pg_sleep(60)`.execute(db));

const makeWith = (...deadlines) =>
  Thing.create(Make, (payload, { append, schedule }) => {
    append(Made(payload));
    for (const deadline of deadlines) schedule(deadline({}), { afterMs: 0 });
  });

test.each(['rate-limited', 'unavailable'])(
  'a handler does not answer %s from state that another node has changed',
  async (code) => {
    const commands = [
      makeWith(),
      Thing.handle(Free, (_, payload, { append }) => append(Freed(payload))),
      Thing.handle(Use, ({ free }) => {
        if (!free) throw new FrameworkError(code, 'Not yet.');
      }),
    ];
    const one = await startTestService({ commands });
    const two = await startTestService({ commands }, { env: { DATABASE_URL: one.databaseUrl } });
    await one.commands.send(Make({ key: 'a' }));
    await expect(one.commands.send(Use({ key: 'a' }))).rejects.toMatchObject({ code });
    await two.commands.send(Free({ key: 'a' }));
    await expect(one.commands.send(Use({ key: 'a' }))).resolves.toBeUndefined();
  },
);

test('commands for one state-stored entity wait without a connection', async () => {
  const Row = defineStoredEntity('Row', { idField: 'key', state: z.object({ uses: z.int() }) });
  const held = gate();
  const use = Row.handleOrCreate(Use, async (row, { key }, { save }) => {
    if (key === 'busy') await held.pass();
    await save(Row, key, { uses: (row?.uses ?? 0) + 1 });
  });
  const { commands, database } = await startTestService({ commands: [use] }, { env: patient });
  onTestFinished(() => held.open());
  const waiting = keys.map(() => commands.send(Use({ key: 'busy' })));
  await held.reached();
  await commands.send(Use({ key: 'other' }));
  await until(() => database.pool.usage.busy === 1);
  held.open();
  await Promise.all(waiting);
  expect(
    (await database.pool.read(`select state from entity_states where id = 'busy'`)).rows,
  ).toEqual([{ state: { uses: 40 } }]);
});

test('a read that times out fails alone, though it shared its statement', async () => {
  const { database } = await startTestService({}, { env: { STATEMENT_TIMEOUT_MS: '1000' } });
  const text = 'select seconds, pg_sleep(seconds) from unnest($1::integer[]) seconds';
  const reads = batchedReads(async (all) => (await database.pool.read(text, [all])).rows);
  const outcomes = await Promise.allSettled([0, 60, 0].map((seconds) => reads.submit(seconds)));
  expect(outcomes).toMatchObject([
    { value: { seconds: 0 } },
    { reason: { details: { reason: 'timeout' } } },
    { value: { seconds: 0 } },
  ]);
});

test('a deadline whose SQL times out counts its tries, ends stuck, and lets the next one fire', async () => {
  const commands = [
    makeWith(First, Second),
    Thing.onDeadline(First, (_, __, { db }) => sleep(db)),
    Thing.onDeadline(Second, (_, __, { append }) => append(Freed({ key: 'a' }))),
  ];
  const service = await startTestService(
    { name: 'test', features: [{ commands }], scheduling: { maxTries: 2 } },
    { env: { STATEMENT_TIMEOUT_MS: '1000' } },
  );
  await service.commands.send(Make({ key: 'a' }));
  await until(async () =>
    expect(await service.scheduler.list()).toMatchObject([
      { name: 'First', state: 'stuck', tries: 2 },
    ]),
  );
  expect(await service.store.index.head()).toBe(2);
});

test('an event whose SQL times out is parked, but not one that waits for a lock', async () => {
  const handlers = defineHandlers('slow').on(Made, ({ key }, { db }) =>
    key === 'slow' ? sleep(db) : sql`table snapshots`.execute(db),
  );
  const service = await startTestService(
    { processors: [withDeadLetters(handlers)] },
    { env: { STATEMENT_TIMEOUT_MS: '5000' } },
  );
  const status = (expected) =>
    until(async () =>
      expect(await service.processors.control('slow').status()).toMatchObject(expected),
    );
  const locker = await session(service.databaseUrl, 'begin; lock table test.snapshots');
  await service.store.append([Made({ key: 'blocked' })]);
  await status({ state: 'error', deadLetters: 0 });
  await locker.query('commit');
  await service.store.append([Made({ key: 'slow' })]);
  await status({ state: 'running', lag: 0, deadLetters: 1 });
});

test('events that queue for one locked row are not parked', async () => {
  let tries = 0;
  const counting = defineHandlers('count').on(Made, async (_, { db }) => {
    await sql`update tally set n = n + 1`.execute(db).finally(() => tries++);
  });
  const service = await startTestService(
    { processors: [withDeadLetters(counting)] },
    { env: { STATEMENT_TIMEOUT_MS: '1000' } },
  );
  await service.database.pool.write('create table tally as select 0 as n');
  const holder = await session(service.databaseUrl, 'begin; update test.tally set n = 0');
  await service.store.append(keys.map((key) => Made({ key })));
  await until(() => tries >= 16);
  await holder.query('commit');
  const status = () => service.processors.control('count').status();
  await until(async () => (await status()).lag === 0);
  expect((await status()).deadLetters).toBe(0);
});

test.each(['commands', 'deadlines'])(
  'an unrelated deadline fires while the %s of 40 sagas hang',
  async (what) => {
    const held = gate();
    const saga = defineSaga('hanging', { state: Key })
      .startedBy(Freed, 'key', (payload, { send, schedule }) => {
        if (what === 'commands') send(Use(payload));
        else schedule(First({}), { afterMs: 0 });
        return payload;
      })
      .onDeadline(First, () => held.pass());
    let fired = false;
    const commands = [
      handle(Use, () => held.pass()),
      makeWith(Second),
      Thing.onDeadline(Second, () => void (fired = true)),
    ];
    const service = await startTestService({ sagas: [saga], commands }, { env: patient });
    onTestFinished(() => held.open());
    await service.store.append(keys.map((key) => Freed({ key })));
    const message = what === 'commands' ? 'Use' : 'First';
    await until(async () =>
      expect((await service.admin.get('/metrics')).body).toMatch(
        new RegExp(`myelin_scheduled_in_hand\\{message="${message}".*\\} 8`),
      ),
    );
    await service.commands.send(Make({ key: 'unrelated' }));
    await until(() => fired);
    await until(() => expect(held.arrivals()).toBe(what === 'commands' ? 8 : 6));
  },
);

test('a handler that has timed out on stale cached state is given fresh state next time', async () => {
  const commands = [
    makeWith(),
    Thing.handle(Free, (_, payload, { append }) => append(Freed(payload))),
    Thing.handle(Use, ({ free }) => (free ? undefined : new Promise(() => undefined))),
  ];
  const one = await startTestService({ commands }, { env: { HANDLER_TIMEOUT_MS: '3000' } });
  const two = await startTestService({ commands }, { env: { DATABASE_URL: one.databaseUrl } });
  await one.commands.send(Make({ key: 'a' }));
  await two.commands.send(Free({ key: 'a' }));
  const use = () => one.commands.send(Use({ key: 'a' }));
  await expect(use()).rejects.toMatchObject({ details: { reason: 'timeout' } });
  await expect(use()).resolves.toBeUndefined();
});

test.each([
  [
    'a listener fails',
    (unit) => unit.on('beforeCommit', () => Promise.reject(new Error('No.'))),
    3,
  ],
  [
    'its event is too large',
    (unit) => unit.publish(Freed({ key: 'x' }, { note: 'x'.repeat(3e5) })),
    3,
  ],
  [
    'it always loses a race',
    () => Promise.reject(new FrameworkError('concurrency-conflict', 'Lost.')),
    1,
  ],
])('other dead letters are retried while one cannot commit, because %s', async (_, fail, tries) => {
  let [failed, retried] = [false, false];
  const handlers = defineHandlers('mail').on(Made, async ({ key }, { letter, unit }) => {
    if (!letter) throw new Error('Not yet.');
    if (key === 'other') return void (retried = true);
    failed = true;
    await fail(unit);
  });
  const autoRetry = { firstMs: 1, maxMs: 1, maxTries: 3 };
  const { store, databaseUrl } = await startTestService({
    events: [Freed],
    processors: [withDeadLetters(handlers, { autoRetry })],
  });
  await store.append([Made({ key: 'bad' })]);
  await until(() => failed);
  await store.append([Made({ key: 'other' })]);
  await until(() => retried);
  await until(async () =>
    expect(await runSql(databaseUrl, 'select tries from test.dead_letters')).toEqual([{ tries }]),
  );
});

test('a handler that is too slow for the append lock times out, and runs again without it', async () => {
  const lockHolders = `select from pg_locks l join pg_database d on d.oid = l.database
    where datname = current_database() and locktype = 'advisory'`;
  const locked = [];
  const isLocked = async () => (await runSql(service.databaseUrl, lockHolders)).length > 0;
  const handlers = defineHandlers('slow').on(Made, async () => {
    locked.push(await isLocked());
    if (locked.length <= 3) throw new FrameworkError('concurrency-conflict', 'Lost.');
    await until(async () => !(await isLocked()));
  });
  const service = await startTestService({ processors: [handlers] });
  await service.store.append([Made({ key: 'a' })]);
  await until(async () => (await service.processors.control('slow').status()).lag === 0);
  expect(locked).toEqual([false, false, false, true, false]);
});

test('a last try that is too slow for the append lock is a timeout, not an outage', async () => {
  const { units, store, database } = await startTestService({ events: [Made] });
  const slow = units.run(Use({ key: 'a' }), async (unit) => {
    await units.excludeOthers(unit);
    await store.append([Made({ key: 'waits for the lock' })]);
    await database.executeIn(unit)('select');
  });
  await expect(slow).rejects.toMatchObject({ details: { reason: 'timeout' } });
});
