import { defineSaga } from '#sagas';
import fc from 'fast-check';
import pg from 'pg';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { runSql } from '../../support/postgres.ts';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { Cancelled, caughtUp, delivered, gate, Note, noting, notes } from './fixtures/orders.ts';
import { orders, Overdue, Paid, Placed, publish } from './fixtures/orders.ts';
import { seenBy, sees, Shipped } from './fixtures/orders.ts';

const HOUR = { afterMs: 3_600_000 };
const ids = ['a', 'b', 'c', 'd', 'e', 'f'];
const placed = () => ids.map((orderId) => Placed({ orderId }));

/** How many transactions last wrote the running sagas. */
async function writesIn({ databaseUrl }) {
  const text = 'select count(distinct xmin::text)::int as n from test.sagas';
  return (await runSql(databaseUrl, text))[0].n;
}

test('only a saga’s oldest command can be claimed, however its commands were sent', async () => {
  const held = gate();
  const sending =
    (...texts) =>
    (_, __, { send }) => {
      for (const text of texts) send(Note({ text }));
    };
  const saga = orders()
    .startedBy(Placed, 'orderId', () => ({ seen: [] }))
    .on(Paid, 'orderId', sending('first', 'second'))
    .on(Cancelled, 'orderId', sending('third'));
  const service = await startTestService({ sagas: [saga], commands: [noting(() => held.pass())] });
  for (const event of [Placed, Paid, Cancelled]) {
    await publish(service, event({ orderId: 'a' }));
    await caughtUp(service);
  }
  const rows = await runSql(
    service.databaseUrl,
    'select isfinite(claimable_at) as free from test.scheduled_messages order by number',
  );
  expect(rows.map(({ free }) => free)).toEqual([true, false, false]);
  held.open();
  await delivered(service);
  expect(await notes(service)).toEqual(['first', 'second', 'third']);
});

test.each([
  ['share a transaction once a step has run without a promise', 4, { seen: [] }],
  [
    'stay apart if a step gives a promise, and so may call the outside',
    1,
    Promise.resolve({ seen: [] }),
  ],
])('a saga’s segments %s', async (_, together, state) => {
  const saga = orders().startedBy(Placed, 'orderId', () => state);
  const service = await startTestService({ sagas: [saga] });
  await until(() => service.processors.get('orders').claims.length === 4);
  const commits = vi.spyOn(service.processors.tokens, 'storeAll');
  const mostInOneCommit = async (orderId) => {
    commits.mockClear();
    await publish(service, Placed({ orderId }));
    await caughtUp(service);
    return Math.max(...commits.mock.calls.map(([, all]) => all.length));
  };
  expect(await mostInOneCommit('first')).toBe(1);
  expect(await mostInOneCommit('second')).toBe(together);
});

describe('the events of one batch', () => {
  test('find each other’s starts and ends, and are stored by one write', async () => {
    const saga = orders({ segments: 1 })
      .startedBy(Placed, 'orderId', ({ orderId }) => ({ seen: [orderId] }))
      .on(Paid, 'orderId', sees('paid'))
      .on(Cancelled, 'orderId', (_, __, { end }) => end());
    const service = await startTestService({ sagas: [saga] });
    const story = [Paid, Placed, Paid, Cancelled, Paid, Placed, Placed, Paid];
    const sent = vi.spyOn(pg.Client.prototype, 'query');
    onTestFinished(() => sent.mockRestore());
    await publish(service, ...story.flatMap((event) => ids.map((orderId) => event({ orderId }))));
    await caughtUp(service);
    expect(await seenBy(service)).toEqual(ids.map((id) => [id, 'paid']));
    expect(sent.mock.calls.filter(([text]) => /insert into sagas/.test(text))).toHaveLength(1);
  });

  test('give each step the state as it would be stored', async () => {
    const states = [];
    const saga = defineSaga('orders', { state: z.object({ n: z.int() }) })
      .startedBy(Placed, 'orderId', () => ({ n: 1, stray: true }))
      .on(Paid, 'orderId', (state) => void states.push(state));
    const service = await startTestService({ sagas: [saga] });
    await publish(service, Placed({ orderId: 'a' }), Paid({ orderId: 'a' }));
    await caughtUp(service);
    expect(states).toEqual([{ n: 1 }]);
  });

  test('take effect once around one that fails', async () => {
    const saga = orders({ segments: 1 }).startedBy(Placed, 'orderId', ({ orderId }, { send }) => {
      send(Note({ text: orderId }));
      if (orderId === 'c') throw new Error('Not this one.');
      return { seen: [orderId] };
    });
    const service = await startTestService({ sagas: [saga], commands: [noting()] });
    await publish(service, ...placed());
    await caughtUp(service);
    await delivered(service);
    const others = ids.filter((id) => id !== 'c');
    expect((await seenBy(service)).flat()).toEqual(others);
    expect((await notes(service)).sort()).toEqual(others);
  });

  test('reach a saga that was associated before the key came to start sagas', async () => {
    const before = orders().startedBy(Placed, 'orderId', ({ orderId }, { associate }) => {
      associate('parcelId', `parcel-${orderId}`);
      return { seen: [] };
    });
    const old = await startTestService({ sagas: [before] });
    await publish(old, ...placed());
    await caughtUp(old);
    await old.stop();

    const after = orders()
      .startedBy(Shipped, 'parcelId', () => ({ seen: ['new'] }))
      .on(Shipped, 'parcelId', sees('shipped'));
    const env = { DATABASE_URL: old.databaseUrl };
    const service = await startTestService({ sagas: [after] }, { env });
    await publish(service, ...ids.map((id) => Shipped({ parcelId: `parcel-${id}` })));
    await caughtUp(service);
    expect(await seenBy(service)).toEqual(ids.map(() => ['shipped']));
  });

  test('leave a later saga unlocked once a step has waited', async () => {
    const slow = gate();
    const saga = orders({ segments: 1 })
      .startedBy(Placed, 'orderId', () => ({ seen: [] }))
      .on(Paid, 'orderId', async (state, { orderId }) => {
        if (orderId === 'b') await slow.pass();
        return sees('paid')(state);
      });
    const service = await startTestService({ sagas: [saga] });
    await publish(service, ...placed());
    await caughtUp(service);
    await publish(service, ...ids.map((orderId) => Paid({ orderId })));
    await slow.reached();
    const free = `select from test.sagas where origin > 'orderId:b' for update skip locked`;
    expect(await runSql(service.databaseUrl, free)).toHaveLength(4);
    slow.open();
    await caughtUp(service);
    expect(await seenBy(service)).toEqual(ids.map(() => ['paid']));
  });

  test.each(['half \ud800', 'zero \0'])(
    'start a saga whose traceparent is %j',
    async (traceparent) => {
      const saga = orders().startedBy(Placed, 'orderId', () => ({ seen: ['started'] }));
      const service = await startTestService({ sagas: [saga] });
      await publish(service, Placed({ orderId: 'a' }, { traceparent }));
      await caughtUp(service);
      expect(await seenBy(service)).toEqual([['started']]);
    },
  );

  test('schedule and cancel as if one after another', async () => {
    const script = new Map();
    const scheduled = new Map();
    const saga = orders({ segments: 1 })
      .startedBy(Placed, 'orderId', () => ({ seen: [] }))
      .on(Paid, 'orderId', (_, __, { message, schedule, cancel, cancelAll }) => {
        const { action, text, target } = script.get(message.id);
        if (action === 'deadline') scheduled.set(text, schedule(Overdue({ text }), HOUR));
        if (action === 'command') scheduled.set(text, schedule(Note({ text }), HOUR));
        if (action === 'cancel') cancel(scheduled.get(target) ?? 'none');
        if (action === 'cancel notes') cancelAll(Note);
      })
      .on(Cancelled, 'orderId', (_, __, { end }) => end())
      .onDeadline(Overdue, () => undefined);
    const service = await startTestService({ sagas: [saga], commands: [noting()] });
    const step = fc.record({
      saga: fc.nat(1),
      action: fc.constantFrom('deadline', 'command', 'cancel', 'cancel notes', 'end'),
      back: fc.integer({ min: 1, max: 4 }),
    });
    let round = 0;
    const play = async (batches) => {
      const orderIds = [0, 1].map((n) => `${++round} ${n}`);
      const ended = new Set();
      let waiting = [];
      await runSql(service.databaseUrl, 'delete from test.scheduled_messages');
      await publish(service, ...orderIds.map((orderId) => Placed({ orderId })));
      for (const batch of batches) {
        const events = batch.map(({ saga, action, back }) => {
          const event = (action === 'end' ? Cancelled : Paid)({ orderId: orderIds[saga] });
          const [text, target] = [`${script.size}`, `${script.size - back}`];
          script.set(event.id, { action, text, target });
          if (ended.has(saga)) return event;
          if (action === 'end') ended.add(saga);
          const swept = { end: 'deadline', 'cancel notes': 'command' }[action];
          waiting = waiting.filter((one) => one.saga !== saga || one.action !== swept);
          if (action === 'cancel') waiting = waiting.filter((one) => one.text !== target);
          if (action === 'deadline' || action === 'command') waiting.push({ saga, action, text });
          return event;
        });
        await publish(service, ...events);
        await caughtUp(service);
      }
      const stored = (await service.scheduler.list()).map(({ payload }) => payload.text);
      expect(stored).toEqual(waiting.map(({ text }) => text));
    };
    const batches = fc.array(fc.array(step, { maxLength: 8 }), { maxLength: 2 });
    await fc.assert(fc.asyncProperty(batches, play), { seed: 20_261_220, numRuns: 40 });
  });
});

describe('replies that are ready together', () => {
  /** Starts a saga for each id. Their commands are all answered when `answer` is called. */
  async function waitingForReplies(onReply = () => undefined, env = {}) {
    const together = gate();
    const saga = orders()
      .startedBy(Placed, 'orderId', ({ orderId }, { send, schedule }) => {
        send(Note({ text: orderId }));
        schedule(Overdue({ text: orderId }), HOUR);
        return { seen: [] };
      })
      .onDeadline(Overdue, () => undefined)
      .onResult(Note, ({ seen }, { command: { text } }, context) => {
        const next = { seen: [...seen, text] };
        return onReply(text, context)?.then(() => next) ?? next;
      });
    const features = [{ sagas: [saga], commands: [noting(together.pass)] }];
    const service = await startTestService(
      { name: 'test', features, scheduling: { maxTries: 1 } },
      { env },
    );
    await publish(service, ...placed());
    await together.reached(ids.length);
    const answered = async () => (await seenBy(service)).flat().sort().join('');
    const unanswered = async () =>
      (await service.scheduler.list()).filter(({ kind }) => kind === 'saga-command');
    const allAnswered = () => until(async () => (await answered()) === ids.join(''));
    return { service, answer: together.open, answered, allAnswered, unanswered };
  }

  test('share a transaction, which lets their keys expire', async () => {
    const { service, answer, allAnswered } = await waitingForReplies();
    answer();
    await allAnswered();
    expect(await writesIn(service)).toBe(1);
    const forever = `select from test.command_outcomes where expires_at = 'infinity'`;
    expect(await runSql(service.databaseUrl, forever)).toEqual([]);
  });

  test('count a failure only against the one that fails', async () => {
    const { answer, answered, unanswered } = await waitingForReplies((text) => {
      if (text === 'c') throw new Error('Not this one.');
    });
    answer();
    const stuck = [{ payload: { text: 'c' }, state: 'stuck', tries: 1 }];
    await until(async () => expect(await unanswered()).toMatchObject(stuck));
    expect(await answered()).toBe('abdef');
  });

  test('go side by side once a step waits, and none runs in the batch that was given up', async () => {
    const slow = gate();
    const { service, answer, allAnswered } = await waitingForReplies(slow.pass);
    answer();
    await slow.reached(1 + ids.length);
    slow.open();
    await allAnswered();
    await service.scheduler.stop();
    expect(slow.arrivals()).toBe(1 + ids.length);
  });

  test.each([
    ['its saga', `select from sagas where origin = 'orderId:c' for update`],
    [
      'what it cancels',
      `select from scheduled_messages where kind = 'deadline' and payload->>'text' = 'c' for update`,
    ],
  ])('do not wait with one that finds %s locked', async (_, lock) => {
    const { service, answer, answered, allAnswered } = await waitingForReplies(
      (_, { cancelAll }) => cancelAll(Overdue),
      { STATEMENT_TIMEOUT_MS: '50000', HANDLER_TIMEOUT_MS: '50000' },
    );
    const holder = await service.database.pool.begin();
    await holder.query(lock);
    answer();
    await until(async () => (await answered()) === 'abdef');
    await holder.commit();
    await allAnswered();
  });
});

test('a saga’s deadlines keep to their share of connections, however many a node has in hand', async () => {
  const slow = gate();
  const saga = orders()
    .startedBy(Placed, 'orderId', (_, { schedule }) => {
      schedule(Overdue({ text: '' }), { afterMs: 0 });
      return { seen: [] };
    })
    .onDeadline(Overdue, slow.pass);
  const definition = { name: 'test', features: [{ sagas: [saga] }], scheduling: { atOnce: 64 } };
  const service = await startTestService(definition, { env: { DATABASE_POOL_SIZE: '5' } });
  await publish(service, ...placed());
  const claimed = 'select from test.scheduled_messages where claimable_at > now()';
  await until(async () => (await runSql(service.databaseUrl, claimed)).length === ids.length);
  await slow.reached(2);
  await publish(service, Paid({ orderId: 'a' }));
  expect(slow.arrivals()).toBe(2);
  slow.open();
  await delivered(service);
  expect(slow.arrivals()).toBe(ids.length);
});
