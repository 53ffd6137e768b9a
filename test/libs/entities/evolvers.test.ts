import { handle } from '#commands';
import { defineDecisionModel, defineEntity } from '#entities';
import { commandFixture } from '#testing';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { Add, Added, Renamed, Started, Stopped } from './fixtures/counter.ts';
import { run, startNode, stateOn, storedNames } from './fixtures/nodes.ts';

const counterId = 'c';
const given = commandFixture([]);
const started = Started({ counterId });
const events = [
  Added({ counterId, n: 1 }),
  Renamed({ counterId, name: 'x' }),
  Stopped({ counterId }),
];
const Log = defineEntity('Log', { tag: 'counter', state: z.array(z.string()) }).createdBy(
  Started,
  () => [],
);
const noting = (note) => (log) => [...log, note];

describe('evolvers', () => {
  it('take an event by its own name, else by its group, else as any', async () => {
    const Layered = Log.onAny(noting('any'))
      .on([Added, Renamed], noting('group'))
      .on(Added, noting('own'));
    await given(started, ...events).expectState(Layered, counterId, ['own', 'group', 'any']);
  });

  it('prefer the smaller of two groups', async () => {
    const Grouped = Log.on([Added, Renamed, Stopped], noting('large')).on(
      [Added, Renamed],
      noting('small'),
    );
    await given(started, ...events).expectState(Grouped, counterId, ['small', 'small', 'large']);
  });

  it('leave the state alone for an event that has none', async () => {
    await given(started, ...events).expectState(Log, counterId, []);
  });

  it('are one to an event', () => {
    expect(() => Log.on(Added, noting('one')).on(Added, noting('two'))).toThrow(
      'Added is handled twice',
    );
  });

  it('cannot change the state that they are given', async () => {
    const Mutating = Log.on(Added, (log) => (log.push('x'), log));
    await expect(given(started, ...events).expectState(Mutating, counterId, ['x'])).rejects.toThrow(
      'not extensible',
    );
  });

  it('keep an event out of the store if they cannot take it', async () => {
    const Forgetful = Log.on(Added, () => undefined);
    const node = await startNode({});
    await node.store.append([started]);
    const adding = run(async ({ load, append }) => {
      await load(Forgetful, counterId);
      append(events[0]);
    });
    await expect(node.commands.send(adding)).rejects.toThrow('evolver of Added returned no state');
    expect(await storedNames(node)).toEqual(['Started']);
  });
});

describe('a decision model', () => {
  const Sum = defineDecisionModel('Sum', {
    tags: (ids) => ids.map((id) => ({ counter: id })),
    initial: 0,
  }).on(Added, (sum, { n }) => sum + n);
  const past = ['a', 'b', 'c'].map((id, index) => Added({ counterId: id, n: 10 ** index }));

  it('folds the events of several entities, and those that its command has appended', async () => {
    const add = handle(Add, (command, { load, append }) => {
      append(Added(command));
      return load(Sum, ['a', 'c']);
    });
    await commandFixture([add])(...past)
      .when(Add({ counterId: 'a', n: 1000 }))
      .expect({ result: 1101 });
  });

  it('tells no tags, which match every event, from no items, which match none', async () => {
    const Total = defineDecisionModel('Total', { tags: (items) => items, initial: 0 }).on(
      Added,
      (sum, { n }) => sum + n,
    );
    const node = await startNode({});
    await node.store.append(past);
    expect([await stateOn(node, Total, [{}]), await stateOn(node, Total, [])]).toEqual([111, 0]);
  });
});
