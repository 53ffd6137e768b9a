import { defineEvent } from '#messaging';
import { defineHandlers, streamingProcessor, withDeadLetters } from '#processors';
import { sql } from 'kysely';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { until } from '../../support/until.ts';
import { added, gate, keysOf, opened, range, startNode } from './fixtures/helpers.ts';
import { Added, addedToV2, AddedV1, journalOf, ledgerOf, talliesOf } from './fixtures/ledger.ts';

const single = (...components) => [streamingProcessor('ledger', components, { segments: 1 })];
const quickly = { firstMs: 1, maxMs: 1 };

/** Handlers that run no SQL, note each call, and fail for the `key/n` that are in `failing`. */
function caller(failing: string[], options = {}) {
  const calls = [];
  const handlers = defineHandlers('calls').on(Added, ({ key, n }) => {
    calls.push(`${key}/${n}`);
    if (failing.includes(`${key}/${n}`)) throw new Error(`No ${key}/${n}.`);
  });
  return { calls, component: withDeadLetters(handlers, { backoff: quickly, ...options }) };
}

describe('parking', () => {
  it('keeps the cause, cut short, with the tries and the diagnostics', async () => {
    const handlers = defineHandlers('loud').on(Added, () => {
      throw new Error(`\0\ud83d${'x'.repeat(5000)}`);
    });
    const policy = ({ tries }) => ({ action: 'enqueue', diagnostics: { seen: tries } });
    const node = await startNode(
      single(withDeadLetters(handlers, { tries: 2, backoff: quickly, policy })),
    );
    await node.append(added(['a'], [1, 2]));
    expect(await node.caughtUp()).toMatchObject({ state: 'running', deadLetters: 2 });
    const [{ size, first }] = await node.control().deadLetters.list();
    expect(size).toBe(2);
    expect(first).toMatchObject({ tries: 2, record: { position: 1 }, diagnostics: { seen: 2 } });
    expect(first.cause).toHaveLength(1024);
  });

  it('repeats no call to the outside, even beside a component that writes', async () => {
    const { calls, component } = caller(['b/1', 'c/2'], { tries: 3 });
    const node = await startNode(single(journalOf(), component));
    await node.append(added(['a', 'b', 'c'], [1, 2, 3]));
    await node.caughtUp();
    expect(calls.join(' ')).toBe('a/1 b/1 b/1 b/1 c/1 a/2 c/2 c/2 c/2 a/3');
  });

  it.each(['\0', '\ud83d'])(
    'takes an event that a projection’s table cannot hold: %j',
    async (note) => {
      const node = await startNode(single(withDeadLetters(talliesOf())));
      await node.append(opened(['a', 'b']), Added({ key: 'a', n: 1, note }), added(['b'], [2]));
      expect(await node.caughtUp()).toMatchObject({ state: 'running', deadLetters: 1 });
      expect(await node.tallies()).toMatchObject([{ total: 0 }, { total: 2 }]);
    },
  );

  it.each([
    [
      'breaks a deferred constraint',
      (db) => sql`insert into notes (note) values ('x'), ('x')`.execute(db),
    ],
    ['swallows an SQL error', (db) => sql`select 1 / 0`.execute(db).catch(() => undefined)],
  ])('takes an event whose handler %s, and keeps it on a retry', async (_, misbehave) => {
    const handlers = journalOf().on(Added, ({ key }, { db }) => key === 'b' && misbehave(db));
    const node = await startNode(single(withDeadLetters(handlers)));
    await node.append(added(['a', 'b', 'c'], [1]));
    expect(await node.caughtUp()).toMatchObject({ state: 'running', deadLetters: 1 });
    expect(await node.control().deadLetters.retry()).toEqual({ handled: 0, evicted: 0, failed: 1 });
    expect((await node.journal()).map(({ key }) => key)).toEqual(['a', 'c']);
  });

  it('takes an event whose handler runs out of time', async () => {
    const handlers = defineHandlers('slow').on(Added, () => gate().pass());
    const node = await startNode([
      streamingProcessor('ledger', [withDeadLetters(handlers)], { handlerTimeoutMs: 20 }),
    ]);
    await node.append(added(['a'], [1]));
    await node.caughtUp();
    expect((await node.control().deadLetters.list())[0].first.cause).toContain('more than 20 ms');
  });

  it('takes an unreadable event, which a later release with a mended upcaster can handle', async () => {
    const faulty = { ...addedToV2, upcast: () => JSON.parse('{') };
    const node = await startNode({ processors: [ledgerOf()], upcasters: [faulty] });
    await node.append(opened(['a', 'b']), AddedV1({ key: 'a', amount: 5 }), added(['a', 'b'], [6]));
    expect(await node.caughtUp()).toMatchObject({ deadLetters: 4 });
    expect((await node.control().deadLetters.list())[0].first).toMatchObject({
      unreadable: true,
      sequence: 'ledger:a',
    });
    await node.stop();
    const next = await startNode([ledgerOf()], node.peer);
    expect(await next.control().deadLetters.retry()).toMatchObject({ handled: 4 });
    await next.expectFoldOfLog();
  });

  it.each([
    ['maxSequences', ['a/1', 'b/1'], added(['a', 'b', 'c'], [1])],
    ['maxLength', ['a/1'], [...added(['a'], [1, 2]), ...added(['c'], [1])]],
  ])('stops the segment visibly at %s, until there is room', async (limit, failing, events) => {
    const { calls, component } = caller(failing, { [limit]: 1 });
    const node = await startNode(single(component));
    await node.append(events);
    await until(async () =>
      expect(await node.status()).toMatchObject({
        state: 'error',
        segments: [{ position: 1, error: expect.stringContaining('Retry or evict') }],
      }),
    );
    expect(calls).not.toContain('c/1');
    failing.length = 0;
    await node.control().deadLetters.retry();
    expect(await node.caughtUp()).toMatchObject({ state: 'running', deadLetters: 0 });
    expect(calls).toContain('c/1');
  });

  it('counts every letter up to the position that a status shows', async () => {
    const node = await startNode(single(caller(['a/1']).component));
    await node.caughtUp();
    const { tokens } = node.processors;
    const segments = tokens.segments.bind(tokens);
    // An event is parked in the middle of the status. The node's own beat passes a connection.
    tokens.segments = async (names, execute) => {
      if (execute) return segments(names, execute);
      tokens.segments = segments;
      await node.append(added(['a'], [1]));
      await node.caughtUp();
      return segments(names);
    };
    expect(await node.status()).toMatchObject({ segments: [{ position: 1 }], deadLetters: 1 });
  });

  it('goes on behind a parked sequence after the segment has moved to another node', async () => {
    const { calls, component } = caller(['a/1']);
    const first = await startNode(single(component));
    await first.append(added(['a'], [1]));
    await first.caughtUp();
    await first.stop();
    const second = await startNode(single(caller([]).component), first.peer);
    await second.append(added(['a'], [2]));
    expect(await second.caughtUp()).toMatchObject({ deadLetters: 2 });
    expect(calls).toEqual(['a/1']);
  });

  it('waits for a retry that is slower than a statement may be, and repeats nothing', async () => {
    const slow = gate();
    const calls = [];
    const handlers = defineHandlers('calls').on(Added, ({ key, n }, { letter }) => {
      calls.push(`${key}/${n}`);
      if (letter) return slow.pass();
      if (key === 'a' && n === 1) throw new Error('Not yet.');
    });
    const node = await startNode(single(withDeadLetters(handlers)), {
      STATEMENT_TIMEOUT_MS: '1000',
    });
    await node.append(added(['a'], [1]));
    await node.caughtUp();
    const retrying = node.control().deadLetters.retry();
    await slow.reached();
    await node.append(added(['b', 'a'], [2]));
    const waits = new Set();
    await until(async () => {
      const waiting = `select query_start::text from pg_stat_activity
                       where datname = current_database() and wait_event_type = 'Lock'`;
      for (const row of await node.sql(waiting)) waits.add(row.query_start);
      return waits.size >= 2;
    });
    slow.open();
    await retrying;
    await node.caughtUp();
    expect(calls).toEqual(['a/1', 'a/1', 'b/2', 'a/2']);
  });

  it('holds no lock for each event of a long transaction in which one is parked', async () => {
    let locks;
    const counting = journalOf().on(Added, async ({ n }, { db }) => {
      const own = sql`select from pg_locks where pid = pg_backend_pid() and locktype = 'transactionid'`;
      if (n === 50) locks = (await own.execute(db)).rows.length;
    });
    const node = await startNode(single(withDeadLetters(counting)));
    await node.append(added(['a', 'b'], range(50)));
    await node.caughtUp();
    await node.trap('break', 'a', 2);
    await node.control().reset({ batchSize: 'all' });
    expect(await node.caughtUp()).toMatchObject({ deadLetters: 49 });
    expect(locks).toBeLessThan(10);
  });

  it('costs no statement for each event while nothing fails', async () => {
    const { calls, component } = caller(['a/1']);
    const node = await startNode(single(component));
    await node.append(added(['a'], [1]));
    await node.caughtUp();
    let statements = 0;
    const { database } = node;
    for (const way of ['executeIn', 'readIn']) {
      const original = database[way].bind(database);
      database[way] = (unit) => (text, values) => (statements++, original(unit)(text, values));
    }
    let batches = 0;
    node.processors.monitors.add(() => batches++);
    await node.append(added(keysOf(100), [1, 2]));
    await node.caughtUp();
    expect(calls).toHaveLength(201);
    expect(statements).toBe(0);
    expect(batches).toBeLessThan(100);
  });
});

describe('an enqueue policy', () => {
  it.each(['ignore', 'evict'])('passes a new failure over with %s', async (action) => {
    const { calls, component } = caller(['a/1'], { policy: () => action });
    const node = await startNode(single(component));
    await node.append(added(['a'], [1, 2]));
    expect(await node.caughtUp()).toMatchObject({ deadLetters: 0 });
    expect(calls).toEqual(['a/1', 'a/2']);
  });

  it('decides whether a letter that fails again is noted, left alone or dropped', async () => {
    let action = 'enqueue';
    const { calls, component } = caller(['a/1'], { policy: () => action });
    const node = await startNode(single(component));
    const { deadLetters } = node.control();
    await node.append(added(['a'], [1, 2]));
    await node.caughtUp();
    for (action of ['requeue', 'ignore']) {
      expect(await deadLetters.retry()).toEqual({ handled: 0, evicted: 0, failed: 1 });
      expect(await deadLetters.list()).toMatchObject([{ size: 2, first: { tries: 2 } }]);
    }
    action = 'evict';
    expect(await deadLetters.retry()).toEqual({ handled: 1, evicted: 1, failed: 0 });
    expect(calls.at(-1)).toBe('a/2');
  });
});

describe('retrying', () => {
  it('gives each letter a unit of its own, the interceptors and its place in the context', async () => {
    const node = await startNode(single(withDeadLetters(journalOf())));
    await node.trap('break', 'a', 1);
    await node.append(added(['a'], range(3)));
    await node.caughtUp();
    const seen = [];
    node.processors.handlerInterceptors.add((event, next, { letter }) => {
      seen.push([event.payload.n, letter.tries]);
      return next(event);
    });
    await node.sql('update traps set n = 3');
    expect(await node.control().deadLetters.retry()).toEqual({ handled: 2, evicted: 0, failed: 1 });
    expect(seen).toEqual([
      [1, 1],
      [2, 0],
      [3, 0],
    ]);
    expect((await node.journal()).map(({ n }) => n)).toEqual([1, 2]);
  });

  it('takes the oldest sequence, a named one, or those whose first letter passes a filter', async () => {
    const failing = ['a/1', 'b/1', 'c/1', 'd/1'];
    const { calls, component } = caller(failing);
    const node = await startNode(single(component));
    const { deadLetters } = node.control();
    await node.append(added(['a', 'b', 'c', 'd'], [1]));
    await node.caughtUp();
    calls.length = failing.length = 0;
    await deadLetters.retry({ filter: (first) => first.record.position === 3 });
    await deadLetters.retry({ sequence: 'ledger:d' });
    await deadLetters.retry({ limit: 1 });
    expect(calls).toEqual(['c/1', 'd/1', 'a/1']);
  });

  it('happens by itself if asked, until it works or has been tried too often', async () => {
    const failing = ['a/1', 'b/1'];
    const { calls, component } = caller(failing, { autoRetry: { ...quickly, maxTries: 3 } });
    const node = await startNode(single(component));
    await node.append(added(['a'], [1]));
    await until(async () => (await node.control().deadLetters.list())[0]?.first.tries === 3);
    node.processors.monitors.add(() => calls.includes('b/1') && failing.splice(1));
    await node.append(added(['b'], [1, 2]));
    await until(() => calls.includes('b/2'));
    expect(calls.filter((call) => call === 'a/1')).toHaveLength(3);
  });
});

describe('a reset', () => {
  const sizes = async (node) => (await node.control().deadLetters.list()).map(({ size }) => size);

  it('keeps the letters that it will not deliver again, unless told to clear all', async () => {
    const node = await startNode(single(caller(['a/1']).component), {});
    await node.append(added(['a'], range(4)));
    await node.caughtUp();
    await node.control().pause();
    await node.control().reset({ to: { position: 3 } });
    expect(await sizes(node)).toEqual([3]);
    await node.control().reset({ criteria: [{ types: ['Closed'], tags: [] }] });
    expect(await sizes(node)).toEqual([3]);
    await node.control().reset({ to: 'head', clearDeadLetters: true });
    expect(await sizes(node)).toEqual([]);
  });

  it('leaves a sequence in order when it replays a letter that stood in front of a kept one', async () => {
    const Marked = defineEvent('Marked', { schema: z.object({}), tags: () => ({ ledger: 'a' }) });
    const node = await startNode(single(withDeadLetters(journalOf().on(Marked, () => undefined))));
    await node.trap('break', 'a', 1);
    await node.append(added(['a'], [1]), Marked({}));
    await node.caughtUp();
    await node.control().reset({ criteria: [{ types: ['Added'], tags: [] }] });
    await node.caughtUp();
    expect(await node.control().deadLetters.list()).toMatchObject([
      { size: 2, first: { record: { position: 1 } } },
    ]);
  });

  it('is refused while a handler that skips replays would lose a letter by it', async () => {
    const handlers = journalOf().on(Added, () => undefined, { replay: 'skip' });
    const node = await startNode(single(withDeadLetters(handlers)));
    await node.trap('break', 'a', 1);
    await node.append(added(['a'], [1]));
    await node.caughtUp();
    await expect(node.control().reset()).rejects.toMatchObject({ code: 'operation-refused' });
    expect(await sizes(node)).toEqual([1]);
    await node.untrap();
    await node.control().deadLetters.retry();
    await node.control().reset();
  });
});
