import { allEvents, Decision, matching } from '#event-store';
import { chore } from '#messaging';
import { describe, expect, it } from 'vitest';
import { until } from '../../support/until.ts';
import { notesIn } from '../database/fixtures/database.ts';
import { failureOf, gate } from '../messaging/fixtures/gate.ts';
import { Green, openStore, Red, upTo } from './fixtures/store.ts';

const boom = new Error('Boom.');
const fail = () => Promise.reject(boom);
const nest = (unit, work) => unit.nest(chore('Inner'), work);

async function setUp(options?) {
  const node = await openStore(options);
  const { database, units, store } = node;
  const notes = await notesIn(database);
  const note = (unit, text) => database.executeIn(unit)('insert into notes values ($1)', [text]);
  return {
    ...node,
    note,
    run: (work, bounds?) => units.run(chore('Outer'), work, bounds),
    /** Writes both a row and an event. */
    write: async (unit, text) => {
      await note(unit, text);
      unit.publish(Red({ note: text }));
    },
    decide: async (unit, criteria) => {
      const { marker } = await store.read({ criteria }, unit);
      Decision.of(unit).restOn({ criteria, marker }, 0, false);
    },
    expectStored: async (...texts) => {
      expect(await notes()).toEqual(texts);
      expect((await node.events()).flatMap(({ payload }) => payload.note ?? [])).toEqual(texts);
      await until(() => database.pool.usage.busy === 0);
    },
  };
}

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
    await units.persist(chore('Persist'), async (unit) => {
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

describe('a nested unit on Postgres', () => {
  it('rolls back to its savepoint, after an error of its own or of SQL', async () => {
    const { run, write, expectStored } = await setUp();
    await run(async (unit) => {
      await failureOf(nest(unit, (inner) => write(inner, 'x').then(fail)));
      await write(unit, 'a');
      await failureOf(nest(unit, (inner) => write(inner, 'y').then(() => write(inner, 'a'))));
      await nest(unit, (inner) => write(inner, 'b'));
    });
    await expectStored('a', 'b');
  });

  it('takes those inside it along, whichever wrote first', async () => {
    const { run, write, expectStored } = await setUp();
    await run(async (unit) => {
      await write(unit, 'a');
      const middle = async (inner) => {
        await nest(inner, (innermost) => write(innermost, 'x'));
        await write(inner, 'y');
        await nest(inner, (innermost) => write(innermost, 'z'));
        await fail();
      };
      await failureOf(nest(unit, middle));
    });
    await expectStored('a');
  });

  it('does not take along what its parent writes meanwhile', async () => {
    const { run, write, expectStored } = await setUp();
    const written = gate();
    await run((unit) =>
      Promise.all([
        failureOf(
          nest(unit, (inner) =>
            write(inner, 'x')
              .then(written.open)
              .then(() => write(inner, 'x')),
          ),
        ),
        written.then(() => write(unit, 'a')),
      ]),
    );
    await expectStored('a');
  });

  it.each(['before', 'after'])(
    'takes along one that still runs in it, and ends %s the commit',
    async (when) => {
      const { run, write, expectStored } = await setUp();
      const [written, slow] = [gate(), gate()];
      let straggler;
      await run(async (unit) => {
        const middle = (inner) => {
          const work = (innermost) =>
            write(innermost, 'x')
              .then(written.open)
              .then(() => slow);
          straggler = failureOf(nest(inner, work));
          return written.then(fail);
        };
        await failureOf(nest(unit, middle));
        await write(unit, 'a');
        if (when === 'after') return;
        slow.open();
        await straggler;
      });
      slow.open();
      await straggler;
      await expectStored('a');
    },
  );
});
