import { allEvents, matching } from '#event-store';
import { backgroundMessage } from '#messaging/internal';
import { describe, expect, it } from 'vitest';
import { failureOf, gate } from '../messaging/fixtures/gate.ts';
import { Green, Red, upTo } from './fixtures/store.ts';
import { boom, fail, nest, setUp } from './fixtures/units.ts';

describe('a unit of work on Postgres', () => {
  it('holds no connection until its first statement, and commits rows with events', async () => {
    const { run, write, decide, database, expectStored } = await setUp();
    await run(async (unit) => {
      await decide(unit, allEvents);
      database.dbIn(unit);
      expect(database.pool.usage.busy).toBe(0);
      await write(unit, 'a');
      expect(database.pool.usage.busy).toBe(1);
    });
    await expectStored('a');
  });

  it('stores nothing and releases every lock when it throws between two appends', async () => {
    const { run, write, units, expectStored } = await setUp();
    const failing = run(async (unit) => {
      await units.excludeOthers(unit);
      await write(unit, 'a');
      await fail();
      await write(unit, 'b');
    });
    await expect(failing).rejects.toBe(boom);
    await expectStored();
    await run((unit) => write(unit, 'a'));
    await expectStored('a');
  });

  it.each([
    ['events', (unit) => unit.publish(Red({ note: 'a' }))],
    ['no events', () => undefined],
  ])('fails when it swallows an SQL error, with %s', async (_, finish) => {
    const { run, note, expectStored } = await setUp();
    const swallowing = run(async (unit) => {
      await note(unit, 'a');
      await failureOf(note(unit, 'a'));
      finish(unit);
    });
    await expect(swallowing).rejects.toMatchObject({ code: 'transaction-aborted' });
    await expectStored();
  });

  it('undoes its rows when what it read has changed, even if it has no events', async () => {
    const { run, note, decide, store, expectStored } = await setUp();
    const losing = run(async (unit) => {
      await note(unit, 'a');
      await decide(unit, allEvents);
      await store.append([Green({})]);
    });
    await expect(losing).rejects.toMatchObject({ code: 'concurrency-conflict' });
    await expectStored();
  });

  it('catches a foreign write between two reads', async () => {
    const { run, decide, store } = await setUp();
    const losing = run(async (unit) => {
      await decide(unit, matching({ types: [Green] }));
      await store.append([Green({})]);
      await decide(unit, matching({ types: [Red] }));
    });
    await expect(losing).rejects.toMatchObject({ details: { event: { name: 'Green' } } });
  });

  it('gives its connection back when it times out', async () => {
    const { run, write, expectStored } = await setUp();
    const hanging = run((unit) => write(unit, 'a').then(gate), { timeoutMs: 50 });
    await expect(hanging).rejects.toMatchObject({ details: { reason: 'timeout' } });
    await expectStored();
  });

  it('refuses a statement that comes during its commit, and leaks no connection', async () => {
    const { run, note, expectStored } = await setUp();
    let late;
    await run((unit) => {
      unit.publish(Green({}));
      late = failureOf(new Promise(setImmediate).then(() => note(unit, 'late')));
    });
    expect(await late).toMatchObject({ code: 'unit-of-work-closed' });
    await expectStored();
  });

  it('shows each event to its subscribers once, also those that they publish', async () => {
    const { run, units, write, expectStored } = await setUp();
    const seen = [];
    units.subscribers.add(async (events, unit) => {
      seen.push(events.map(({ name }) => name));
      if (events[0].name === 'Green') await write(unit, 'a');
    });
    await run((unit) => unit.publish(Green({})));
    expect(seen).toEqual([['Green'], ['Red']]);
    await expectStored('a');
  });

  it('wins on its last try when it persists', async () => {
    const { units, write, decide, store, expectStored } = await setUp();
    const rivals = [];
    await units.persist(backgroundMessage('Persist'), async (unit) => {
      await decide(unit, allEvents);
      rivals.push(store.append([Green({})]));
      if (rivals.length < 4) await rivals.at(-1);
      await write(unit, 'a');
    });
    expect(await Promise.all(rivals)).toMatchObject([1, 2, 3, 5].map((position) => ({ position })));
    await expectStored('a');
  });

  it('cannot exhaust a pool of 2 by reading and writing at once', async () => {
    const { run, note, store, database, events } = await setUp({ poolSize: 2 });
    const work = (id) => async (unit) => {
      await Promise.all([
        store.read({ criteria: allEvents }, unit),
        store.index.count(allEvents, unit),
        database.readIn(unit)('select'),
        note(unit, `${id}`),
      ]);
      await nest(unit, (inner) => store.read({ criteria: allEvents }, inner));
      unit.publish(Red({}));
    };
    await Promise.all(upTo(20).map((id) => run(work(id))));
    expect(await events()).toHaveLength(20);
  });
});
