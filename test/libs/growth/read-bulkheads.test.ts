import { handle } from '#commands';
import { route } from '#http';
import {
  defineCommand,
  defineEvent,
  defineQuery,
  MessageQueue,
  unavailable,
} from '#messaging/internal';
import { defineHandlers, streamingProcessor, withDeadLetters } from '#processors';
import { answer, answerMany, answerPaged, paging } from '#queries';
import { sql } from 'kysely';
import { expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import { startIssuer } from '../../support/issuer.ts';
import { startTestService } from '../../support/service.ts';
import { openEvents } from '../../support/streams.ts';
import { until } from '../../support/until.ts';
import { gate } from '../http/fixtures/notes.ts';
import { session } from '../service/fixtures/checks.ts';

const schema = z.object({ key: z.string() });
const Noted = defineEvent('Noted', { schema, tags: ({ key }) => ({ key }) });
const Note = defineCommand('Note', { schema });
const [Slow, Quick] = ['Slow', 'Quick'].map((name) =>
  defineQuery(name, { schema: z.object({}), result: z.int() }),
);
const keys = Array.from({ length: 200 }, (_, at) => ({ key: `k${at}` }));
const never = () => new Promise(() => undefined);
const one = async (db) => (await sql`select 1 as n`.execute(db)).rows[0].n;
const patient = {
  HANDLER_TIMEOUT_MS: '120000',
  STATEMENT_TIMEOUT_MS: '120000',
  POOL_TIMEOUT_MS: '120000',
};

/** The samples of a bulkhead's gauge, by holder. */
async function sharesOf({ admin }, gauge, bulkhead) {
  const { body } = await admin.get('/metrics');
  const line = `^myelin_bulkhead_${gauge}{bulkhead="${bulkhead}",holder="(.*?)".*} (\\d+)$`;
  const samples = [...body.matchAll(new RegExp(line, 'gm'))];
  return Object.fromEntries(samples.map(([, holder, value]) => [holder, Number(value)]));
}

it('serves commands, queries and processors beside a hung processor and a flood of one query', async () => {
  const [hung, seen] = [gate(), new Set()];
  const hanging = defineHandlers('hanging').on(Noted, (_, { db }) => one(db).then(hung.wait));
  const healthy = defineHandlers('healthy').on(Noted, ({ key }, { db }) =>
    one(db).then(() => seen.add(key)),
  );
  const service = await startTestService(
    {
      commands: [
        handle(Note, (payload, { db, append }) => one(db).then(() => void append(Noted(payload)))),
      ],
      processors: [streamingProcessor('hanging', [hanging], { segments: 16 }), healthy],
      queries: [
        answer(Slow, (_, { db }) =>
          sql`select pg_advisory_xact_lock_shared(1)`.execute(db).then(() => 0),
        ),
        answer(Quick, (_, { db }) => one(db)),
      ],
    },
    { env: patient },
  );
  onTestFinished(hung.open);
  const { store, commands, queries, databaseUrl } = service;
  const lock = await session(databaseUrl, 'select pg_advisory_lock(1)');
  await store.append(keys.map((payload) => Noted(payload)));
  await until(() => hung.waiting === 7 && seen.size === keys.length);
  const flood = Promise.all(keys.map(() => queries.query(Slow({}))));
  await until(async () => {
    expect(await sharesOf(service, 'held', 'pool')).toMatchObject({ hanging: 7, Slow: 2 });
    expect(await sharesOf(service, 'held', 'queries running')).toEqual({ Slow: 48 });
  });

  await commands.send(Note({ key: 'later' }));
  expect(await queries.query(Quick({}))).toBe(1);
  await until(() => seen.has('later'));
  expect(hung.waiting).toBe(7);
  await lock.query('select pg_advisory_unlock(1)');
  expect(await flood).toHaveLength(keys.length);
});

it('lets a query wait its turn when another has filled its room to wait in', async () => {
  const held = gate();
  const feature = {
    queries: [answer(Slow, () => held.wait().then(() => 0)), answer(Quick, () => 1)],
  };
  const { queries } = await startTestService(feature, {
    env: { ...patient, MAX_QUERIES_RUNNING: '1' },
  });
  const flood = Promise.all(Array.from({ length: 2001 }, () => queries.query(Slow({}))));
  await expect(queries.query(Slow({}))).rejects.toMatchObject({ details: { reason: 'overload' } });
  const quick = queries.query(Quick({}));
  held.open();
  expect([await quick, (await flood).length]).toEqual([1, 2001]);
});

it('keeps room for other subscribers and policies when one query has all of its own', async () => {
  const [issuer, held] = [await startIssuer(), gate()];
  const { url, api } = await startTestService(
    {
      queries: [answer(Slow, () => 0), answer(Quick, () => 1)],
      routes: [
        route.query('GET /slow', Slow, { live: true, public: true }),
        route.query('GET /checked', Slow, { policy: () => held.wait().then(() => true) }),
        route.query('GET /quick', Quick, { live: true, policy: () => true }),
      ],
    },
    { env: { ...issuer.env, ...patient, MAX_SUBSCRIBERS: '1', MAX_COMMANDS_IN_FLIGHT: '1' } },
  );
  onTestFinished(held.open);
  const ann = await issuer.as('ann');
  const statusOf = async (path) => (await openEvents(url + path, ann)).response.statusCode;
  const checking = api.get('/checked', ann);
  await until(() => held.waiting === 1);
  expect([await statusOf('/slow'), await statusOf('/slow'), await statusOf('/quick')]).toEqual([
    200, 503, 200,
  ]);
  held.open();
  expect((await checking).status).toBe(200);
});

it('retries the dead letters of one processor while a retry of another hangs', async () => {
  const [hung, retried] = [gate(), []];
  const retrying = (name, retry) =>
    withDeadLetters(
      defineHandlers(name).on(Noted, ({ key }, { letter }) => {
        if (key === name) return letter ? retry() : Promise.reject(new Error('Not yet.'));
      }),
      { autoRetry: { firstMs: 1, maxMs: 1 } },
    );
  const { store } = await startTestService({
    processors: [retrying('first', hung.wait), retrying('second', () => retried.push('second'))],
  });
  onTestFinished(hung.open);
  await store.append([Noted({ key: 'first' })]);
  await until(() => hung.waiting === 1);
  await store.append([Noted({ key: 'second' })]);
  await until(() => retried.length === 1);
  expect(hung.waiting).toBe(1);
});

it('retries the other due sequences while one meets an overload at every try', async () => {
  let [isShed, isRetried] = [false, false];
  const handlers = defineHandlers('mail').on(Noted, ({ key }, { letter }) => {
    if (letter && key === 'shed') {
      isShed = true;
      throw unavailable('overload', 'No room.');
    }
    if (!letter || !isShed) throw new Error('Not yet.');
    isRetried = true;
  });
  const { store } = await startTestService({
    processors: [withDeadLetters(handlers, { autoRetry: { firstMs: 1, maxMs: 1 } })],
  });
  await store.append([Noted({ key: 'shed' })]);
  await until(() => isShed);
  await store.append([Noted({ key: 'other' })]);
  await until(() => isRetried);
});

it('commits the events before one whose handler meets an overload elsewhere', async () => {
  const handlers = defineHandlers('asking').on(Noted, ({ key }) => {
    if (key === 'k2') throw unavailable('overload', 'No room.');
  });
  const { store, processors } = await startTestService({
    processors: [streamingProcessor('asking', [handlers], { segments: 1 })],
  });
  await store.append(keys.slice(0, 3).map((payload) => Noted(payload)));
  await until(async () => expect((await processors.control('asking').status()).lag).toBe(1));
});

it.each([
  ['batch', (hang) => defineHandlers('stuck').onBatch(Noted, (_, { db }) => hang(db))],
  [
    'replay',
    (hang) =>
      defineHandlers('stuck')
        .on(Noted, () => 0)
        .onReplayStatus(({ db }) => hang(db)),
  ],
])('rolls back a %s handler that hangs, and tries again', async (kind, handlers) => {
  let hangs = true;
  // The next try gets this lock only if the last has given it back.
  const hang = (db) =>
    sql`select pg_advisory_xact_lock(1)`.execute(db).then(() => hangs && never());
  const stuck = streamingProcessor('stuck', [handlers(hang)], {
    segments: 1,
    handlerTimeoutMs: 200,
  });
  const { store, processors } = await startTestService({ processors: [stuck] });
  const control = processors.control('stuck');
  const caughtUp = () =>
    until(async () => expect(await control.status()).toMatchObject({ lag: 0, state: 'running' }));
  await store.append([Noted({ key: 'a' })]);
  if (kind === 'replay') await caughtUp().then(() => control.reset());
  await until(async () =>
    expect((await control.status()).segments[0].error).toContain(
      `A ${kind} handler of stuck took more than 200 ms`,
    ),
  );
  hangs = false;
  await caughtUp();
});

it('ends a stream whose handler, or whose next stretch, hangs', async () => {
  const Long = defineQuery('Long', { schema: z.object(paging), result: z.int() });
  const fetch = ({ after }) => (after === 0 ? Promise.resolve([1, 2]) : never());
  const { queries } = await startTestService(
    { queries: [answerMany(Slow, never), answerPaged(Long, fetch, { cursor: (n) => n })] },
    { env: { HANDLER_TIMEOUT_MS: '100', MAX_QUERIES_RUNNING: '1' } },
  );
  await expect(queries.stream(Slow({})).toArray()).rejects.toThrow('Slow took more than 100 ms');
  const seen = [];
  const stream = queries.stream(Long({ limit: 1 })).onNext((n) => seen.push(n));
  await expect(stream.toArray()).rejects.toThrow('Long took more than 100 ms');
  expect(seen).toHaveLength(2);
});

it('closes a stream that its handler returns too late', async () => {
  const held = gate();
  let isClosed = false;
  const { stream } = new MessageQueue({ capacity: 1, onClose: () => (isClosed = true) });
  const { queries } = await startTestService(
    { queries: [answerMany(Slow, () => held.wait().then(() => stream))] },
    { env: { HANDLER_TIMEOUT_MS: '100' } },
  );
  await expect(queries.stream(Slow({})).toArray()).rejects.toThrow('Slow took more than 100 ms');
  held.open();
  await until(() => isClosed);
});

it.each([
  ['before', never],
  ['after', (query, next) => next(query).then(never)],
])('ends a query whose dispatch interceptor hangs %s the handler', async (_, interceptor) => {
  const { queries } = await startTestService(
    { queries: [answer(Quick, () => 1)] },
    { env: { HANDLER_TIMEOUT_MS: '100' } },
  );
  queries.dispatchInterceptors.add(interceptor);
  await expect(queries.query(Quick({}), { timeoutMs: 2000 })).rejects.toMatchObject({
    message: 'An interceptor of Quick took more than 2000 ms.',
    details: { reason: 'timeout' },
  });
});
