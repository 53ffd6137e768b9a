import {
  backgroundMessage,
  defineEvent,
  defineResource,
  Outbox,
  UnitOfWork,
} from '#messaging/internal';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { failureOf, gate } from './fixtures/gate.ts';

const Noted = defineEvent('Noted', { schema: z.string() });
const PHASES = ['beforeCommit', 'commit', 'afterCommit', 'rollback', 'cleanup'];
const closed = expect.objectContaining({ code: 'unit-of-work-closed' });
const boom = new Error('Boom.');
const fail = () => {
  throw boom;
};

/** Units whose storage and listeners write to one journal. */
function setUp(commit = () => undefined) {
  const journal = [];
  const storage = {
    surroundings: {},
    prepare: () => undefined,
    report: (error) => journal.push(`reported ${error.message}`),
    async commit(unit) {
      await commit(unit);
      journal.push(`stored [${unit.events.map(({ payload }) => payload).join()}]`);
    },
  };
  const listen = (unit, name = '', phases = PHASES) => {
    for (const phase of phases) {
      unit.on(phase, (cause) => journal.push([name, phase, cause?.message].join(' ').trim()));
    }
  };
  const run = (work, bounds?) => UnitOfWork.run(backgroundMessage('Outer'), storage, work, bounds);
  return { journal, listen, run };
}

const nest = (unit, work, bounds?) => unit.nest(backgroundMessage('Inner'), work, bounds);

describe('a unit of work', () => {
  it('goes through its phases, and stores what is published before the commit', async () => {
    const { run, listen, journal } = setUp();
    const result = await run((unit) => {
      listen(unit);
      unit.publish(Noted('a'));
      unit.on('beforeCommit', () => unit.on('beforeCommit', () => unit.publish(Noted('b'))));
      return 7;
    });
    expect(result).toBe(7);
    expect(journal).toEqual(['beforeCommit', 'commit', 'stored [a,b]', 'afterCommit', 'cleanup']);
  });

  it.each([
    ['its work', fail, undefined, []],
    [
      'a listener before the commit',
      (unit) => unit.on('beforeCommit', fail),
      undefined,
      ['beforeCommit'],
    ],
    [
      'a listener of the commit',
      (unit) => unit.on('commit', fail),
      undefined,
      ['beforeCommit', 'commit'],
    ],
    ['the storage', () => undefined, fail, ['beforeCommit', 'commit']],
  ])('rolls back with the cause when %s fails', async (_, work, commit, before) => {
    const { run, listen, journal } = setUp(commit);
    const running = run((unit) => {
      listen(unit);
      unit.publish(Noted('a'));
      work(unit);
    });
    await expect(running).rejects.toBe(boom);
    expect(journal).toEqual([...before, 'rollback Boom.', 'cleanup']);
  });

  it('reports a listener that fails when all is settled, and runs the others', async () => {
    const { run, listen, journal } = setUp();
    await run((unit) => {
      unit.on('afterCommit', () => Promise.reject(boom));
      for (const name of ['1', '2']) listen(unit, name, ['afterCommit', 'cleanup']);
    });
    expect(journal.join()).toBe(
      'stored [],reported Boom.,1 afterCommit,2 afterCommit,2 cleanup,1 cleanup',
    );
  });

  it.each([
    ['an event', (unit) => unit.publish(Noted('late'))],
    ['a nested unit', (unit) => nest(unit, () => undefined)],
    ['a listener for a phase that is over', (unit) => unit.on('beforeCommit', fail)],
    ['an item for an outbox', (unit) => new Outbox(fail).add(unit, 1)],
  ])('refuses %s once the events are final', async (_, late) => {
    await expect(setUp().run((unit) => unit.on('commit', () => late(unit)))).rejects.toEqual(
      closed,
    );
  });

  it('is closed to a handler that outlives its time', async () => {
    const { run, listen, journal } = setUp();
    const slow = gate();
    let unit;
    const work = (given) => {
      (unit = given).on('beforeCommit', () => slow);
      listen(unit);
    };
    const error = await failureOf(run(work, { timeoutMs: 1 }));
    expect(error).toMatchObject({ code: 'unavailable', details: { reason: 'timeout' } });
    expect(unit.signal.reason).toBe(error);
    expect(() => unit.publish(Noted('late'))).toThrow(closed);
    slow.open();
    await new Promise(setImmediate);
    expect(journal).toEqual([`rollback ${error.message}`, 'cleanup']);
  });

  it('lets nothing interrupt the commit itself', async () => {
    const controller = new AbortController();
    const { run } = setUp(() => controller.abort());
    expect(await run(() => 7, { signal: controller.signal })).toBe(7);
  });
});

describe('a nested unit', () => {
  it('hands its events and listeners to its parent, unless it fails', async () => {
    const { run, listen, journal } = setUp();
    const publishing = (name, end?) => (unit) => {
      listen(unit, name, ['afterCommit', 'rollback', 'cleanup']);
      unit.publish(Noted(name));
      end?.();
    };
    await run(async (unit) => {
      unit.publish(Noted('outer'));
      await nest(unit, publishing('good'));
      await failureOf(nest(unit, publishing('bad', fail)));
      await nest(unit, ({ events }) => expect(events).toHaveLength(2));
    });
    expect(journal).toEqual([
      'bad rollback Boom.',
      'bad cleanup',
      'stored [outer,good]',
      'good afterCommit',
      'good cleanup',
    ]);
  });

  it('rolls back with its parent, whether it has ended or is still running', async () => {
    const { run, listen, journal } = setUp();
    const [started, slow] = [gate(), gate()];
    let running;
    const failing = run(async (unit) => {
      await nest(unit, (ended) => listen(ended, 'ended'));
      running = nest(unit, (inner) => {
        listen(inner, 'running');
        started.open();
        return slow;
      });
      await started;
      fail();
    });
    await expect(failing).rejects.toBe(boom);
    const expected = [
      'running rollback Boom.',
      'running cleanup',
      'ended rollback Boom.',
      'ended cleanup',
    ];
    expect(journal).toEqual(expected);
    slow.open();
    await expect(running).rejects.toEqual(closed);
    expect(journal).toEqual(expected);
  });

  it('takes turns with its siblings, and is waited for', async () => {
    const { run, journal } = setUp();
    await run((unit) => {
      for (const name of ['a', 'b']) {
        void nest(unit, async (inner) => {
          journal.push(`${name} sees ${inner.events.length}`);
          await new Promise(setImmediate);
          inner.publish(Noted(name));
        });
      }
    });
    expect(journal).toEqual(['a sees 0', 'b sees 1', 'stored [a,b]']);
  });

  it('inherits resources unless told not to, and keeps its own', async () => {
    const tenant = defineResource<string>('tenant');
    const draft = defineResource<string>('draft', { inherited: false });
    await setUp().run(async (unit) => {
      unit.set(tenant, 'north');
      unit.set(draft, 'mine');
      await nest(unit, (inner) => {
        expect([inner.get(tenant), inner.get(draft)]).toEqual(['north', undefined]);
        inner.set(tenant, 'south');
      });
      expect(unit.get(tenant)).toBe('north');
    });
  });

  it('leaves nothing in an outbox when it, or one around it, fails', async () => {
    const { run, journal } = setUp();
    const outbox = new Outbox((items) => Promise.resolve(void journal.push(items)));
    await run(async (unit) => {
      const around = (inner) => nest(inner, (innermost) => outbox.add(innermost, 1)).then(fail);
      await failureOf(nest(unit, around));
      await nest(unit, (inner) => outbox.add(inner, 2));
      outbox.add(unit, 3);
    });
    expect(journal).toEqual([[2, 3], 'stored []']);
  });
});
