import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { failureOf, gate } from '../messaging/fixtures/gate.ts';
import { upTo } from './fixtures/store.ts';
import { boom, fail, nest, setUp } from './fixtures/units.ts';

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

  it('keeps the writes of exactly those units that succeed along with all around them', async () => {
    const { run, write, database, expectStored } = await setUp();
    const { plan } = fc.letrec((tie) => ({
      plan: fc.array(fc.oneof({ maxDepth: 3 }, fc.constant('write'), tie('unit')), {
        maxLength: 4,
      }),
      unit: fc.record({ steps: tie('plan'), fails: fc.boolean() }),
    }));
    const property = fc.asyncProperty(plan, async (outermost) => {
      await database.pool.write('delete from notes; delete from events');
      let count = 1000;
      const play = async (unit, steps) => {
        const kept = [];
        for (const step of steps) {
          if (step === 'write') {
            kept.push(`${++count}`);
            await write(unit, `${count}`);
            continue;
          }
          const work = (inner) => play(inner, step.steps).then(step.fails ? fail : undefined);
          kept.push(...(await nest(unit, work).catch((error) => (expect(error).toBe(boom), []))));
        }
        return kept;
      };
      await expectStored(...(await run((unit) => play(unit, outermost))));
    });
    await fc.assert(property, { seed: 20_260_102, numRuns: 40 });
  });

  it('leaves no lock behind, which thousands would run the server out of', async () => {
    const { run, note, database } = await setUp();
    const locks = `select from pg_locks where pid = pg_backend_pid() and locktype = 'transactionid'`;
    await run(async (unit) => {
      for (const id of upTo(20)) await nest(unit, (inner) => note(inner, `${id}`));
      expect((await database.executeIn(unit)(locks)).rowCount).toBe(1);
    });
  });

  it('can run inside savepoints of its parent’s own', async () => {
    const { run, write, database, expectStored } = await setUp();
    await run(async (unit) => {
      for (const text of ['a', 'b']) {
        await database.executeIn(unit)('savepoint own');
        await nest(unit, (inner) => write(inner, text));
        await database.executeIn(unit)('release own');
      }
    });
    await expectStored('a', 'b');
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
