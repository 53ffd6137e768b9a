import { allEvents, ConsistencyMarker, matches, matching } from '#event-store/internal';
import { describe, expect, it } from 'vitest';
import { until } from '../../support/until.ts';
import { backends, databaseUrl } from '../database/fixtures/database.ts';
import { Blue, Green, openStore, Red, upTo } from './fixtures/store.ts';

const ofName = matching({ types: [Red], tags: { key: 'name' } });
const outcomeOf = (append) =>
  append.then(
    () => 'stored',
    (error) => error.code,
  );
const untilWaiting = (database, count) =>
  until(async () => (await backends(database, `wait_event = 'advisory'`)) === count);

/** Appends in a transaction that stays open for as long as the test likes. */
async function hold({ database, store }, events, conditions = []) {
  const transaction = await database.pool.begin();
  await store.append(events, conditions, { transaction: transaction.query });
  await transaction.query('set local idle_in_transaction_session_timeout = 0');
  return transaction;
}

describe.each([
  ['the usual defaults', {}],
  ['repeatable read', { default_transaction_isolation: 'repeatable read' }],
  ['serializable', { default_transaction_isolation: 'serializable', synchronous_commit: 'off' }],
])('on a server with %s', (_, defaults) => {
  async function twoNodes() {
    const options = { url: databaseUrl(defaults), statementTimeoutMs: 30_000 };
    const one = await openStore(options);
    return [one, await one.another(options)];
  }

  it('gives a name to one of 16 racers that are released together', async () => {
    const nodes = await twoNodes();
    const condition = await nodes[0].decideOn(ofName);
    const barrier = await hold(nodes[0], []);
    const racing = upTo(16).map((racer) =>
      outcomeOf(nodes[racer % 2].store.append([Red({ keys: ['name'] })], [condition])),
    );
    await untilWaiting(nodes[0].database, 2);
    await barrier.rollBack();
    expect((await Promise.all(racing)).sort()).toEqual([
      ...upTo(15).map(() => 'concurrency-conflict'),
      'stored',
    ]);
    expect(await nodes[0].events()).toHaveLength(1);
  });

  it('refuses a racer that read while the winner was committing', async () => {
    const [one, two] = await twoNodes();
    const winner = await hold(one, [Red({ keys: ['name'] })], [await one.decideOn(ofName)]);
    const late = outcomeOf(
      two.store.append([Red({ keys: ['name'] })], [await two.decideOn(ofName)]),
    );
    await untilWaiting(one.database, 1);
    await winner.commit();
    expect(await late).toBe('concurrency-conflict');
  });

  it('leaves no match between any append’s marker and its position', async () => {
    const nodes = await twoNodes();
    const kinds = [
      matching({ types: [Red] }),
      matching({ tags: { key: 'a' } }),
      allEvents,
      matching({ tags: { key: 'b' } }, { tags: { key: 'c' } }),
      matching({ types: [Green], tags: { key: ['a', 'b'] } }),
      [],
    ];
    const keys = [['a'], ['b'], ['c'], ['a', 'b'], []];
    const stored = [];
    let lost = 0;
    const writer = async (id) => {
      const { store, decideOn } = nodes[id % 2];
      for (const round of upTo(12)) {
        const condition = await decideOn(kinds[(id + round) % kinds.length]);
        const event = [Red, Green, Blue][(id * round) % 3]({ keys: keys[(id + 2 * round) % 5] });
        try {
          stored.push({ ...condition, event, end: await store.append([event], [condition]) });
        } catch (error) {
          expect(error.code).toBe('concurrency-conflict');
          lost++;
        }
      }
    };
    await Promise.all(upTo(12).map(writer));

    const log = await nodes[0].events();
    expect(log.map(({ position }) => position)).toEqual(upTo(stored.length));
    expect(lost).toBeGreaterThan(0);
    for (const { criteria, marker, event, end } of stored) {
      expect(log[end.position - 1].id).toBe(event.id);
      const between = log.slice(marker.position, end.position - 1);
      expect(between.filter((other) => matches(criteria, other))).toEqual([]);
    }
  });
});

describe('the append lock', () => {
  it('lets a reader get every event once, in order, past held and undone appends', async () => {
    const one = await openStore({ statementTimeoutMs: 30_000 });
    const seen = [];
    const follow = async () => {
      const { records } = await one.store.read({ criteria: allEvents, after: seen.length });
      seen.push(...records.map(({ position, name }) => `${position} ${name}`));
    };
    for (const end of ['commit', 'rollBack']) {
      const held = await hold(one, [Red({})]);
      const behind = one.store.append([Green({})]);
      await untilWaiting(one.database, 1);
      await follow();
      await held[end]();
      await behind;
      await follow();
    }
    expect(seen).toEqual(['1 Red', '2 Green', '3 Green']);
  });

  it('is taken from a holder that has gone silent', async () => {
    const { store, database, events } = await openStore({
      silenceTimeoutMs: 600_000,
      statementTimeoutMs: 30_000,
    });
    const silent = await database.pool.begin();
    await store.append([Red({})], [], { transaction: silent.query });
    expect(await store.append([Green({})])).toMatchObject({ position: 1 });
    await expect(silent.commit()).rejects.toMatchObject({ code: 'unavailable' });
    expect(await events()).toMatchObject([{ name: 'Green' }]);
  });

  it('fails all who wait for it too long, but no mere check, and no other store', async () => {
    const one = await openStore();
    const two = await one.another({ statementTimeoutMs: 500 });
    const held = await hold(one, [Red({})]);
    const condition = { criteria: allEvents, marker: ConsistencyMarker.origin };
    const waiting = upTo(3).map(() => outcomeOf(two.store.append([Green({})], [condition])));
    expect(await Promise.all(waiting)).toEqual(['unavailable', 'unavailable', 'unavailable']);
    await one.store.append([], [condition]);
    await (await openStore()).store.append([Blue({})]);
    await held.rollBack();
    expect(await one.events()).toEqual([]);
  });

  it('cannot be taken at an isolation level at which checks would be stale', async () => {
    const { store, database } = await openStore();
    const appending = database.pool.transaction(async (transaction) => {
      await transaction('set transaction isolation level repeatable read');
      await store.append([Red({})], [], { transaction });
    });
    await expect(appending).rejects.toThrow(/only at the isolation level read committed/);
  });
});
