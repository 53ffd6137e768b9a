import { backgroundMessage, defineQuery, defineRejection } from '#messaging/internal';
import { answer, answerAs, answerMany, answerPaged, paging } from '#queries';
import { sql } from 'kysely';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { counterService } from './fixtures/counters.ts';
import { latch, never, range } from './fixtures/helpers.ts';

const Ask = defineQuery('Ask', { schema: z.object({ n: z.int().default(0) }), result: z.any() });
const Inner = defineQuery('Inner', { schema: z.object({}), result: z.any() });
const reason = (name) => ({ code: 'unavailable', details: { reason: name } });

describe('asking', () => {
  it('picks a handler by its kind of response, until it is unregistered', async () => {
    const { queries } = await startTestService({});
    await expect(queries.query(Ask({}))).rejects.toMatchObject({ code: 'no-handler' });
    const dropOne = queries.register(answer(Ask, () => 'one'));
    expect(await queries.queryMany(Ask({}))).toEqual(['one']);
    queries.register(answerMany(Ask, () => ['a', 'b']));
    expect(await queries.query(Ask({}))).toBe('one');
    expect(await queries.queryMany(Ask({}))).toEqual(['a', 'b']);
    dropOne();
    await expect(queries.query(Ask({}))).rejects.toThrow('no handler that answers with one result');
  });

  it('converts a result to the type asked for, and refuses one that does not fit', async () => {
    const schema = z.object({});
    const asDate = z.codec(z.iso.datetime(), z.date(), {
      decode: (text) => new Date(text),
      encode: (date) => date.toISOString(),
    });
    const AsText = defineQuery('When', { schema, result: z.string() });
    const AsDate = defineQuery('When', { schema, result: asDate });
    const AsNumber = defineQuery('When', { schema, result: z.number() });
    const { queries } = await startTestService({});
    queries.register(answerAs(AsText, 'text', () => '"1970-01-01T00:00:01.000Z"'));
    expect(await queries.query(AsDate({}))).toEqual(new Date(1000));
    await expect(queries.query(AsNumber({}))).rejects.toMatchObject({ code: 'conversion-failed' });
  });

  it('keeps a message’s metadata, and passes correlation and the caller on', async () => {
    const outer = answer(Ask, (_, { query }) => query(Inner({})));
    const inner = answer(Inner, (_, { unit, principal }) => ({
      ...unit.message.metadata,
      tenant: unit.parent.message.metadata.tenant,
      who: principal.subject,
    }));
    const { queries } = await startTestService({ queries: [outer, inner] });
    const query = Ask({}, { tenant: 't1', correlationId: 'c1' });
    const principal = { subject: 'ann', scopes: [], claims: {} };
    expect(await queries.query(query, { principal })).toMatchObject({
      tenant: 't1',
      correlationId: 'c1',
      causationId: query.id,
      who: 'ann',
    });
  });

  it('pages a list, also when it ends with a full page', async () => {
    const List = defineQuery('List', { schema: z.object(paging), result: z.int() });
    const fetch = async ({ after, limit }) => range(after + 1, Math.min(4, after + limit));
    const list = answerPaged(List, fetch, { cursor: (n) => n });
    const { queries } = await startTestService({ queries: [list] });
    expect(await queries.queryPage(List({ limit: 2 }))).toEqual({ items: [1, 2], next: 2 });
    expect(await queries.queryPage(List({ limit: 2, after: 2 }))).toEqual({
      items: [3, 4],
      next: null,
    });
  });

  it('applies interceptors and error handlers to every kind of query', async () => {
    const No = defineRejection('no', { message: 'No.' });
    const refuse = answer(Ask, () => Promise.reject(No()));
    const { queries } = await startTestService({ queries: [refuse] });
    const log = [];
    const undo = [
      queries.dispatchInterceptors.add((query, next, kind) => (log.push(kind), next(query))),
      queries.handlerInterceptors.add((query, next) => (log.push('handler'), next(query))),
      queries.errorHandlers.add(() => JSON.parse('{')),
      queries.errorHandlers.add((error, query) => log.push(`${query.name} ${error.code}`)),
    ];
    await expect(queries.query(Ask({}))).rejects.toSatisfy(No.is);
    await expect(queries.stream(Ask({})).toArray()).rejects.toSatisfy(No.is);
    await queries.gather(Ask({}), { timeoutMs: 30_000 });
    await expect((await queries.subscribe(Ask({}))).initial()).rejects.toSatisfy(No.is);
    for (const unregister of undo) unregister();
    await expect(queries.query(Ask({}))).rejects.toSatisfy(No.is);
    const kinds = ['query', 'stream', 'scatter', 'subscribe'];
    expect(log).toEqual(kinds.flatMap((kind) => [kind, 'handler', 'Ask no']));
  });
});

describe('a handler’s db', () => {
  const count = sql`select count(*) as n from counters`;

  it('sees the writes of the unit that the query is asked in, and nobody else does', async () => {
    const counting = answer(Ask, async (_, { db }) => (await count.execute(db)).rows[0].n);
    const { queries, units, database } = await startTestService(
      counterService({ queries: [counting] }),
    );
    const seen = await units.run(backgroundMessage('write'), async (unit) => {
      await database.executeIn(unit)(`insert into counters (id) values ('a')`);
      return [await queries.query(Ask({}), { unit }), await queries.query(Ask({}))];
    });
    expect(seen).toEqual([1, 0]);
  });

  it('refuses to write', async () => {
    const insert = (db) => db.insertInto('counters').values({ id: 'a' });
    const writes = [
      (db) => insert(db.withTables()).execute(),
      (db) => db.deleteFrom('counters').execute(),
      (db) => db.schema.dropTable('counters').execute(),
      (db) =>
        db
          .with('made', (it) => insert(it).returningAll())
          .selectFrom('made')
          .selectAll()
          .execute(),
      (db) => sql` INSERT into counters (id) values ('a')`.execute(db),
      (db) => sql.raw(`update counters set count = 1`).execute(db),
    ];
    const writing = answer(Ask, ({ n }, { db }) => writes[n](db));
    const { queries, database } = await startTestService(counterService({ queries: [writing] }));
    for (const n of writes.keys())
      await expect(queries.query(Ask({ n }))).rejects.toThrow('only reads');
    expect((await count.execute(database.db)).rows).toEqual([{ n: 0 }]);
  });
});

describe('with one query running at a time', () => {
  const env = { MAX_QUERIES_RUNNING: '1' };

  it('runs those that wait by priority, then by age, but for one that gave up', async () => {
    const [first, order] = [latch(), []];
    const handler = answer(Ask, ({ n }) => (order.push(n), first.opened));
    const queryPriority = ({ payload }) => Math.floor(payload.n / 10);
    const definition = { name: 'test', features: [{ queries: [handler] }], queryPriority };
    const { queries } = await startTestService(definition, { env });
    const asked = [0, 1, 21, 11, 22].map((n) => queries.query(Ask({ n })));
    await expect(queries.query(Ask({ n: 99 }), { timeoutMs: 20 })).rejects.toMatchObject(
      reason('timeout'),
    );
    expect(order).toEqual([0]);
    first.open('done');
    await Promise.all(asked);
    expect(order).toEqual([0, 21, 22, 11, 1]);
  });

  it('sheds queries when too many wait', async () => {
    const first = latch();
    const { queries } = await startTestService(
      { queries: [answer(Ask, () => first.opened)] },
      { env },
    );
    const asked = range(0, 2000).map(() => queries.query(Ask({}), { timeoutMs: 50_000 }));
    await expect(queries.query(Ask({}))).rejects.toMatchObject(reason('overload'));
    first.open('done');
    await Promise.all(asked);
  });

  it('tells a handler of a timeout or an abort, and frees its turn though it never returns', async () => {
    const signals = [];
    const stuck = answer(Ask, (_, { signal }) => (signals.push(signal), never()));
    const { queries } = await startTestService(
      { queries: [stuck, answer(Inner, () => 'ok')] },
      { env },
    );
    await expect(queries.query(Ask({}), { timeoutMs: 20 })).rejects.toMatchObject(
      reason('timeout'),
    );
    const caller = new AbortController();
    const asking = queries.query(Ask({}), { signal: caller.signal });
    await until(() => signals.length === 2);
    caller.abort(new Error('Gone.'));
    await expect(asking).rejects.toThrow('Gone.');
    expect(signals.map((signal) => signal.reason.message)).toEqual([
      'Ask took more than 20 ms.',
      'Gone.',
    ]);
    expect(await queries.query(Inner({}))).toBe('ok');
  });

  it('lets a handler ask and gather without waiting for its own turn to end', async () => {
    const outer = answer(Ask, async (_, { query, gather }) => [
      await query(Inner({})),
      (await gather(Inner({}), { timeoutMs: 5000 })).answers,
    ]);
    const { queries } = await startTestService(
      { queries: [outer, answer(Inner, () => 1)] },
      { env },
    );
    expect(await queries.query(Ask({}))).toEqual([1, [1]]);
  });
});
