import { getEventListeners } from 'node:events';
import { backgroundMessage, defineQuery, defineRejection } from '#messaging/internal';
import { answer } from '#queries';
import { pino } from 'pino';
import { describe, expect, it, vi } from 'vitest';
import { z } from 'zod';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { emitting, range, subscribersOf, take } from './fixtures/helpers.ts';

const Closed = defineRejection('closed', {
  message: 'Closed.',
  details: z.object({ by: z.string() }),
});
const GetRoom = defineQuery('GetRoom', {
  schema: z.object({ room: z.string(), language: z.string().default('en') }),
  result: z.string(),
  update: z.int(),
  matchBy: ['room'],
  rejects: [Closed],
});
const room = { room: 'a' };

async function start(handler = () => 'hello', options = {}) {
  const service = await startTestService({ queries: [answer(GetRoom, handler)] }, options);
  return {
    ...service,
    subscribe: (given, payload = room) => service.queries.subscribe(GetRoom(payload), given),
    /** Emits the values in one transaction, and then completes the subscriptions. */
    finishWith: (values, match = room) =>
      emitting(service, (updates) => {
        for (const value of values) updates.emit(GetRoom, match, value);
        updates.complete(GetRoom, match);
      }),
    rowsIn: async (table) => (await service.database.pool.read(`select from ${table}`)).rows.length,
  };
}

function recordedLog() {
  const lines = [];
  return { lines, log: pino({ level: 'warn' }, { write: (line) => lines.push(JSON.parse(line)) }) };
}

describe('a subscription', () => {
  it('gives the initial result and then updates of another type, without nulls', async () => {
    const { subscribe, finishWith } = await start();
    const all = (await subscribe()).all(({ kind, value }) => `${kind} ${value}`);
    expect(await take(all, 1)).toEqual(['initial hello']);
    await finishWith([1, null, 0]);
    expect(await all.toArray()).toEqual(['update 1', 'update 0']);
  });

  it('fetches the initial result only when asked, once, and outlives its failure', async () => {
    const handler = vi.fn(() => Promise.reject(new Error('Broken.')));
    const { subscribe, finishWith } = await start(handler);
    const subscription = await subscribe();
    await finishWith([1]);
    expect(handler).not.toHaveBeenCalled();
    await expect(subscription.initial()).rejects.toThrow('Broken.');
    await expect(subscription.initial()).rejects.toThrow('Broken.');
    expect(handler).toHaveBeenCalledOnce();
    expect(await subscription.updates.toArray()).toEqual([1]);
  });

  it('gets only the updates that match, and a declared rejection as itself', async () => {
    const service = await start();
    const french = await service.subscribe({}, { room: 'a', language: 'fr' });
    const other = await service.subscribe({}, { room: 'b' });
    await emitting(service, (updates) => {
      updates.emit(GetRoom, room, 1);
      updates.fail(GetRoom, room, Closed({ by: 'staff' }));
    });
    await service.finishWith([2], { room: 'b' });
    expect(await other.updates.toArray()).toEqual([2]);
    expect(await take(french.updates, 1)).toEqual([1]);
    expect(Closed.is(french.updates.error) && french.updates.error.details).toEqual({
      by: 'staff',
    });
  });

  it('gets nothing from a unit, or a nested unit, that failed', async () => {
    const service = await start();
    const { updates } = await service.subscribe();
    const fail = () => Promise.reject(new Error('Undone.'));
    const undone = emitting(
      service,
      (it, unit) => (it.emit(GetRoom, room, 1), unit.on('commit', fail)),
    );
    await expect(undone).rejects.toThrow('Undone.');
    await emitting(service, async (it, unit) => {
      const nested = (inner) => (service.updates.in(inner).emit(GetRoom, room, 2), fail());
      await unit.nest(backgroundMessage('nested'), nested).catch(() => undefined);
      it.emit(GetRoom, room, 3);
    });
    await service.finishWith([]);
    expect(await updates.toArray()).toEqual([3]);
  });

  it('ends at an update that does not fit its schema, whose emitter still commits', async () => {
    const { lines, log } = recordedLog();
    const { subscribe, finishWith } = await start(undefined, { log });
    const { updates } = await subscribe();
    await finishWith(['text']);
    await expect(updates.toArray()).rejects.toMatchObject({ code: 'updates-lost' });
    expect(lines).toMatchObject([{ query: 'GetRoom', msg: 'An update does not fit its schema.' }]);
  });

  it('is not matched by an update that lacks a field, which is logged once', async () => {
    const { lines, log } = recordedLog();
    const { subscribe, finishWith } = await start(undefined, { log });
    await subscribe();
    await finishWith([1, 2], {});
    expect(lines).toMatchObject([{ query: 'GetRoom', missing: ['room'] }]);
  });
});

describe('a full buffer', () => {
  const overflow = { code: 'subscription-overflow' };

  it('ends that subscription after what it holds, or by choice keeps the latest', async () => {
    const { subscribe, finishWith } = await start();
    const failing = await subscribe({ bufferSize: 2 });
    const latest = await subscribe({ bufferSize: 1, onOverflow: 'keep-latest' });
    const roomy = await subscribe();
    await finishWith(range(1, 5));
    expect(await roomy.updates.toArray()).toEqual(range(1, 5));
    expect(await latest.updates.toArray()).toEqual([5]);
    expect(await take(failing.updates, 2)).toEqual([1, 2]);
    expect(failing.updates.error).toMatchObject(overflow);
    await expect(subscribe({ bufferSize: 0 })).rejects.toThrow('bufferSize must be');
  });

  it('does not end a subscriber that reads, for one large batch', async () => {
    const { subscribe, finishWith } = await start();
    const reading = (await subscribe({ bufferSize: 4 })).updates.toArray();
    await finishWith(range(1, 3000));
    expect(await reading).toEqual(range(1, 3000));
  });

  it('ends a subscriber that has stopped reading, with no gap passed off as the end', async () => {
    const { subscribe, finishWith } = await start();
    const onDropped = vi.fn();
    const { updates } = await subscribe({ bufferSize: 2, onDropped });
    updates.peek();
    await finishWith(range(1, 5));
    await until(() => expect(onDropped).toHaveBeenCalledWith(expect.objectContaining(overflow)));
    expect(await take(updates, 2)).toEqual([1, 2]);
    expect(updates.error).toMatchObject(overflow);
  });
});

describe('a node', () => {
  it('writes nothing when nobody subscribes', async () => {
    const { finishWith, rowsIn } = await start();
    await finishWith([1]);
    expect([await rowsIn('query_updates'), await rowsIn('query_mailboxes')]).toEqual([0, 0]);
  });

  it('refuses subscribers past its limit, until one leaves', async () => {
    const { subscribe } = await start(undefined, { env: { MAX_SUBSCRIBERS: '1' } });
    const first = await subscribe();
    await expect(subscribe()).rejects.toThrow('1 subscribers, which is the limit');
    first.close();
    expect(await (await subscribe()).initial()).toBe('hello');
  });

  it('keeps nothing of subscriptions, however they end', async () => {
    const service = await start();
    const { subscribe, queries, finishWith, rowsIn } = service;
    const [lasting, leaving] = [new AbortController(), new AbortController()];
    const { signal } = lasting;
    const opening = subscribe({ signal: leaving.signal }, { room: 'aborted' });
    leaving.abort(new Error('Gone.'));
    await expect((await opening).updates.toArray()).rejects.toThrow('Gone.');
    (await subscribe({ signal }, { room: 'closed' })).close();
    await (await subscribe({ signal }, { room: 'left' })).all().first();
    await Promise.all([subscribe({ signal }), subscribe({ signal, bufferSize: 1 })]);
    expect(await subscribersOf(service)).toBe(2);
    await finishWith([1, 2]);
    queries.dispatchInterceptors.add((query, next) => next(query).then(() => JSON.parse('{')));
    await expect(subscribe({ signal }, { room: 'intercepted' })).rejects.toThrow(SyntaxError);
    await until(async () => {
      expect(await subscribersOf(service)).toBe(0);
      for (const table of ['mailboxes', 'interests', 'updates'])
        expect(await rowsIn(`query_${table}`)).toBe(0);
    });
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });

  it('ends its subscriptions when its mailbox has been swept, and takes new ones', async () => {
    const { subscribe, finishWith, database, subscribers, rowsIn } = await start();
    const { updates } = await subscribe();
    await subscribers.sweep();
    expect(await rowsIn('query_interests')).toBe(1);
    await until(async () => {
      await database.pool.write(`update query_mailboxes set expires_at = now() - interval '1 s'`);
      await subscribers.sweep();
      return (await rowsIn('query_interests')) === 0;
    });
    await expect(updates.toArray()).rejects.toMatchObject({ code: 'updates-lost' });
    const fresh = await subscribe();
    await finishWith([1]);
    expect(await fresh.updates.toArray()).toEqual([1]);
  });

  it('ends its subscriptions when it stops', async () => {
    const { subscribe, stop } = await start();
    const { updates } = await subscribe();
    await stop();
    await expect(updates.toArray()).rejects.toMatchObject({ details: { reason: 'shutdown' } });
    await expect(subscribe()).rejects.toMatchObject({ details: { reason: 'shutdown' } });
  });
});
