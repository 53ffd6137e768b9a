import { setImmediate } from 'node:timers/promises';
import { defineDecisionModel } from '#entities';
import { matching } from '#event-store';
import { FrameworkError, Rejection } from '#messaging';
import fc from 'fast-check';
import { sql } from 'kysely';
import { describe, expect, it } from 'vitest';
import { runSql } from '../../support/postgres.ts';
import {
  Add,
  Added,
  counters,
  Peek,
  Rename,
  Start,
  Started,
} from '../entities/fixtures/counter.ts';
import { gate, run, startNode, startPeer } from '../entities/fixtures/nodes.ts';

const counterId = 'c';
const add = (n) => Add({ counterId, n });
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index + 1));

/** Only Postgres notices what is wrong with this event, so its append fails after it was queued. */
const spoilt = (event) => ({ ...event, id: 'no UUID' });

async function started(env = {}, options = {}) {
  const feature = counters(options);
  const node = await startNode(feature, env);
  await node.commands.send(Start({ counterId }));
  const failingAdd = (n, id = counterId) =>
    run(async ({ load, append }) => {
      await load(feature.Counter, id);
      append(spoilt(Added({ counterId: id, n })));
    });
  /** Sends them at once, and gives each one's result or the code of its error. */
  const answers = (...all) =>
    Promise.all(all.map((command) => node.commands.send(command).catch(({ code }) => code)));
  return { ...node, feature, Counter: feature.Counter, failingAdd, answers };
}

async function commitsOf({ databaseUrl }) {
  const text = 'select count(distinct xmin::text)::int as n from test.events where position > 1';
  return (await runSql(databaseUrl, text))[0].n;
}

describe('commands that wait for one entity', () => {
  it.each(['10000', '0'])('share a commit, in order, with a cache of %s', async (size) => {
    const node = await started({ ENTITY_CACHE_SIZE: size });
    const replies = await Promise.all(times(50, () => node.commands.dispatch(add(1))));
    expect(replies).toEqual(times(50, (n) => ({ result: n, version: n + 1, position: n + 1 })));
    expect(await commitsOf(node)).toBe(1);
  });

  it('share a commit with their idempotency keys, and each key has its own reply', async () => {
    const node = await started();
    const send = () =>
      Promise.all(times(20, (n) => node.commands.dispatch(add(1), { idempotencyKey: `${n}` })));
    const replies = times(20, (n) => ({ result: n, version: n + 1, position: n + 1 }));
    expect(await send()).toEqual(replies);
    expect(await send()).toEqual(replies);
    expect(await commitsOf(node)).toBe(1);
  });

  it('share it with refusals and looks, each of which keeps its own position', async () => {
    const node = await started();
    await node.store.append([Added({ counterId: 'other', n: 1 })]);
    const all = [add(-1), add(2), Peek({ counterId }), add(-3), add(1), add(-4)];
    const send = () =>
      Promise.all(all.map((one, n) => node.commands.dispatch(one, { idempotencyKey: `${n}` })));
    const replies = await send();
    expect(replies.map(({ position }) => position)).toEqual([1, 3, 3, 3, 4, 4]);
    expect(replies.map(({ result, refusal }) => result ?? refusal.details.total)).toEqual([
      0, 2, 2, 2, 3, 3,
    ]);
    expect(await send()).toEqual(replies);
    const text = 'select count(distinct xmin::text)::int as n from test.command_outcomes';
    expect(await runSql(node.databaseUrl, text)).toEqual([{ n: 1 }]);
  });

  it('are answered while a later one is still deciding, which then builds on them', async () => {
    const { commands, Counter } = await started();
    const released = gate();
    const seen = [];
    const slow = run(async ({ load, append }) => {
      seen.push((await load(Counter, counterId)).total);
      await released.opened;
      append(Added({ counterId, n: 10 }));
    });
    const [first, ...later] = [add(1), slow, add(1)].map((one) => commands.send(one));
    expect(await first).toBe(1);
    released.open();
    expect(await Promise.all(later)).toEqual([undefined, 12]);
    expect(seen).toEqual([1]);
  });

  it('keep their order when the first was decided on a stale cache', async () => {
    const { store, answers } = await started();
    await store.append([Added({ counterId, n: 100 })]);
    expect(await answers(...times(5, () => add(1)))).toEqual([101, 102, 103, 104, 105]);
  });

  it('all see an event that is stored while they decide', async () => {
    const { store, answers, Counter } = await started();
    let intruding;
    const second = run(async ({ load, append }) => {
      const { total } = await load(Counter, counterId);
      intruding ??= store.append([Added({ counterId, n: 100 })]);
      append(Added({ counterId, n: 1 }));
      return total + 1;
    });
    expect(await answers(add(1), second, add(1))).toEqual([101, 102, 103]);
    await intruding;
  });

  it.each(['10000', '0'])('take snapshots as the policy says, with a cache of %s', async (size) => {
    const node = await started({ ENTITY_CACHE_SIZE: size }, { snapshots: { everyEvents: 20 } });
    await node.answers(...times(30, () => add(1)));
    await node.history.snapshots.idle();
    const stored = await runSql(node.databaseUrl, 'select version::int from test.snapshots');
    expect(stored).toEqual([{ version: 20 }]);
  });

  it('do not follow one that rests on an append which is known to have failed', async () => {
    const { commands, store, Counter } = await started();
    await store.append([Added({ counterId, n: 100 })]);
    const seen = [];
    const third = run(async ({ load }) => void seen.push((await load(Counter, counterId)).total));
    const later = [];
    const first = run(async ({ load, append }) => {
      // The second comes once this batch has left, and the third once it has been refused.
      if (later.length > 0) later.push(commands.send(third));
      else
        later.push(
          setImmediate()
            .then(setImmediate)
            .then(() => commands.send(add(1))),
        );
      await load(Counter, counterId);
      append(Added({ counterId, n: 1 }));
    });
    await commands.send(first);
    await Promise.all(later);
    expect(seen).toHaveLength(1);
  });

  it('are not kept waiting, or misled, by a slow listener of an earlier one', async () => {
    const { commands, answers, Counter } = await started();
    const [entered, slow] = [gate(), gate()];
    const first = run(async ({ load, append, unit }) => {
      unit.on('afterCommit', () => (entered.open(), slow.opened));
      await load(Counter, counterId);
      append(Added({ counterId, n: 1 }));
    });
    const sending = commands.send(first);
    await entered.opened;
    await commands.send(add(1));
    const seen = [];
    await answers(run(async ({ load }) => void seen.push((await load(Counter, counterId)).total)));
    slow.open();
    await sending;
    expect(seen).toEqual([2]);
    expect(await answers(add(1))).toEqual([3]);
  });

  it('can come from the hook of another entity that the one before has loaded', async () => {
    const sentByHook = [];
    const afterSave = async (id, { total }) => {
      if (id === 'other' && total > 0) sentByHook.push(...(await node.answers(add(1))));
    };
    const node = await started({}, { afterSave });
    await node.answers(Start({ counterId: 'other' }));
    const both = run(async ({ load, append }) => {
      await Promise.all([load(node.Counter, counterId), load(node.Counter, 'other')]);
      append(Added({ counterId: 'other', n: 1 }));
    });
    await node.answers(Peek({ counterId }), both);
    expect(sentByHook).toEqual([1]);
  });
});

describe('a command behind one whose append fails', () => {
  it('stores nothing that rests on it, and is decided again', async () => {
    const { answers, failingAdd } = await started();
    const all = await answers(add(1), failingAdd(100), add(-50), add(1));
    expect(all).toEqual([1, 'invalid-event', 'too-low', 2]);
  });

  it('gives no refusal and no result that rests on it', async () => {
    const { answers, failingAdd } = await started();
    await answers(add(10));
    expect(await answers(failingAdd(-10), add(-3))).toEqual(['invalid-event', 7]);
    expect(await answers(failingAdd(100), Peek({ counterId }))).toEqual(['invalid-event', 7]);
  });

  it('does not find an entity that it would have created', async () => {
    const { answers, Counter } = await started();
    const failingStart = run(async ({ find, append }) => {
      await find(Counter, 'new');
      append(spoilt(Started({ counterId: 'new' })));
    });
    const all = await answers(failingStart, Add({ counterId: 'new', n: 1 }));
    expect(all).toEqual(['invalid-event', 'not-found']);
  });

  it('does not count a twin whose key turns out to be taken', async () => {
    const { commands } = await started();
    const twin = () => commands.send(add(100), { idempotencyKey: 'same' });
    const other = () => commands.send(add(1), { idempotencyKey: 'other' });
    expect(await Promise.all([twin(), twin(), other()])).toEqual([100, 100, 101]);
  });

  it('falls with one in its round whose key another node has just taken', async () => {
    const { commands, store } = await started();
    const prepare = store.prepare.bind(store);
    let taken = false;
    // The same outcome goes in first, with no event, as if from another node.
    store.prepare = (events, conditions, outcome) => {
      if (!taken) void store.submit(prepare([], [], outcome));
      taken = true;
      return prepare(events, conditions, outcome);
    };
    const send = (n, idempotencyKey) => commands.send(add(n), { idempotencyKey });
    expect(await Promise.all([send(100, 'a'), send(1, 'b')])).toEqual([100, 1]);
  });

  it('is decided in a round of half the size each time, until those that fail are alone', async () => {
    const { answers, failingAdd, Counter } = await started();
    const seen = [];
    const patient = run(async ({ load, append }) => {
      seen.push((await load(Counter, counterId)).total);
      append(Added({ counterId, n: 1 }));
    });
    const all = await answers(...times(10, () => failingAdd(1)), patient);
    expect(all).toEqual([...times(10, () => 'invalid-event'), undefined]);
    expect([seen[0], seen.at(-1)]).toEqual([10, 0]);
    expect(seen.length).toBeLessThanOrEqual(5);
  });

  it.each(['a bad row', 'a taken key'])('still shares commits after %s', async (fault) => {
    const node = await started();
    const first = fault === 'a bad row' ? node.failingAdd(1) : add(1);
    const prepare = node.store.prepare.bind(node.store);
    let taking;
    node.store.prepare = (events, conditions, outcome) => {
      if (outcome && fault === 'a taken key')
        taking ??= node.store.submit(prepare([], [], outcome));
      return prepare(events, conditions, outcome);
    };
    const others = [];
    const unregister = node.commands.handlerInterceptors.add((command, next) => {
      unregister();
      const handling = next(command);
      others.push(...times(127, () => node.commands.send(add(1))));
      return handling;
    });
    await node.commands.send(first, { idempotencyKey: 'k' }).catch(() => undefined);
    expect(await Promise.all(others)).toEqual(times(127, (n) => n));
    expect(await commitsOf(node)).toBeLessThanOrEqual(10);
  });

  it('is given no position that was never stored, or that is of another entity', async () => {
    const { commands, databaseUrl, Counter } = await started();
    await commands.send(Start({ counterId: 'other' }));
    await runSql(databaseUrl, 'create table test.seats (n int unique initially deferred)');
    const failingAtCommit = run(async ({ load, append, db }) => {
      await load(Counter, counterId);
      await load(Counter, 'other');
      await sql`insert into seats values (1), (1)`.execute(db);
      append(...times(5, () => Added({ counterId, n: 100 })));
    });
    const failing = commands.send(failingAtCommit).catch(({ code }) => code);
    const peek = commands.dispatch(Peek({ counterId }));
    expect([await failing, await peek]).toEqual(['23505', { result: 0, version: 1, position: 1 }]);
  });

  it('does not fail for a refusal that rests on it, and cannot be stored', async () => {
    const { commands, Counter } = await started();
    const arrived = gate();
    const first = run(async ({ load, append }) => {
      await load(Counter, counterId);
      await arrived.opened;
      append(spoilt(Added({ counterId, n: 100 })));
    });
    const second = run(async ({ load }) => {
      const loading = load(Counter, counterId);
      arrived.open();
      const { total } = await loading;
      if (total > 0) throw new Rejection('too-high', 'Too high.', { total: BigInt(total) });
      return total;
    });
    const failing = commands.send(first).catch(({ code }) => code);
    expect(await commands.send(second, { idempotencyKey: 'k' })).toBe(0);
    expect(await failing).toBe('invalid-event');
  });

  it('restarts five times at most, however many races are lost before it', async () => {
    const { answers, store, database, Counter } = await started();
    const seen = [];
    const patient = run(async ({ load }) => void seen.push((await load(Counter, counterId)).total));
    // Each of these loses every try but its last, which holds the append lock.
    const losing = () =>
      run(async ({ load, append, unit }) => {
        await load(Counter, counterId);
        if (!database.openedBy(unit)) void store.append([Added({ counterId, n: 0 })]);
        append(Added({ counterId, n: 1 }));
      });
    expect(await answers(losing(), losing(), losing(), patient)).toEqual(times(4, () => undefined));
    expect(seen).toHaveLength(6);
    expect(seen.at(-1)).toBe(3);
  });

  it('is not run again for one whose events are over a limit', async () => {
    const { answers, Counter } = await started();
    const tooMany = run(async ({ load, append }) => {
      await load(Counter, counterId);
      append(...times(1001, () => Added({ counterId, n: 1 })));
    });
    const seen = [];
    const next = run(async ({ load }) => void seen.push((await load(Counter, counterId)).total));
    expect(await answers(add(1), tooMany, next)).toEqual([1, 'too-large', undefined]);
    expect(seen).toEqual([1]);
  });

  it('hears that its outcome is unknown only if it had something to store', async () => {
    const { answers, store } = await started();
    store.submit = () => Promise.reject(new FrameworkError('outcome-unknown', 'Lost.'));
    expect(await answers(add(1), Peek({ counterId }), add(1))).toEqual([
      'outcome-unknown',
      'unavailable',
      'outcome-unknown',
    ]);
  });
});

describe('a command behind one whose append is on its way', () => {
  it('runs its SQL after it, and takes no connection that it needs', async () => {
    const { answers, Counter } = await started({ DATABASE_POOL_SIZE: '2' });
    const ids = ['x', 'y', 'z'];
    await answers(...ids.map((id) => Start({ counterId: id })));
    const counting = (id) =>
      run(async ({ load, append, db }) => {
        const { total } = await load(Counter, id);
        const { rows } = await sql`select from event_tags where tag = ${`counter:${id}`}`.execute(
          db,
        );
        append(Added({ counterId: id, n: 1 }));
        return { total, events: rows.length };
      });
    const adding = ids.map((id) => Add({ counterId: id, n: 5 }));
    const all = await answers(...adding, ...ids.map(counting));
    expect(all).toEqual([5, 5, 5, ...ids.map(() => ({ total: 5, events: 2 }))]);
  });

  it('sees its events in whatever else it loads, on the first try', async () => {
    const { answers, Counter } = await started();
    const Additions = defineDecisionModel('Additions', {
      tags: (id) => ({ counter: id }),
      initial: 0,
    }).on(Added, (count) => count + 1);
    const seen = [];
    const both = run(async ({ load }) => {
      await load(Counter, counterId);
      seen.push(await load(Additions, counterId));
    });
    await answers(add(1), both);
    expect(seen).toEqual([1]);
  });

  it('is told its position, and resolves conflicts against its events', async () => {
    const { commands } = await started();
    const rename = (name) => commands.dispatch(Rename({ counterId, name }), { expectedVersion: 1 });
    const [, peek, one, two] = await Promise.all([
      commands.dispatch(add(1)),
      commands.dispatch(Peek({ counterId })),
      rename('one'),
      rename('two'),
    ]);
    expect(peek).toEqual({ result: 1, version: 2, position: 2 });
    expect(one).toMatchObject({ version: 3 });
    expect(two).toMatchObject({ refusal: { code: 'conflicting-changes' }, position: 3 });
  });
});

it('gives only answers that the log bears out, on two nodes and among failures', async () => {
  const one = await started();
  const nodes = [one, await startPeer(one, one.feature)];
  const planned = fc.record({
    node: fc.nat(1),
    n: fc.integer({ min: -6, max: 6 }),
    kind: fc.constantFrom('plain', 'plain', 'keyed', 'failing'),
  });
  let serial = 0;
  const property = fc.asyncProperty(
    fc.array(planned, { maxLength: 25, size: 'max' }),
    async (plan) => {
      const id = `c${++serial}`;
      await one.commands.send(Start({ counterId: id }));
      const replies = await Promise.all(
        plan.map(({ node, n, kind }, index) => {
          const command = kind === 'failing' ? one.failingAdd(n, id) : Add({ counterId: id, n });
          const idempotencyKey = kind === 'keyed' ? `${id} ${index}` : undefined;
          return nodes[node].commands.dispatch(command, { idempotencyKey }).catch((error) => error);
        }),
      );

      const { records } = await one.store.read({ criteria: matching({ tags: { counter: id } }) });
      const amounts = records.map(({ content }) => JSON.parse(content).n ?? 0);
      const totalAt = (version) => amounts.slice(0, version).reduce((sum, n) => sum + n, 0);
      const stored = [];
      plan.forEach(({ n, kind }, index) => {
        const { code, refusal, result, version, position } = replies[index];
        if (kind === 'failing') return expect(code).toBe('invalid-event');
        expect(refusal ? refusal.details.total : result).toBe(totalAt(version));
        expect(position).toBe(records[version - 1].position);
        if (refusal) return expect(totalAt(version) + n).toBeLessThan(0);
        expect(amounts[version - 1]).toBe(n);
        stored.push(version);
      });
      expect(stored.sort((a, b) => a - b)).toEqual(times(records.length - 1, (n) => n + 1));
    },
  );
  await fc.assert(property, { seed: 20_261_220, numRuns: 40 });
});
