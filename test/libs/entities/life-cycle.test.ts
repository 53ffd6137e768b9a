import { inspectEntities } from '#entities';
import { defineCommand, hasCode } from '#messaging';
import { commandFixture } from '#testing';
import { describe, expect, it } from 'vitest';
import { Add, Added, counters, Peek, Start, Started, Stop, Stopped } from './fixtures/counter.ts';
import { run, startNode } from './fixtures/nodes.ts';

const counterId = 'c';
const { Counter, commands } = counters();
const Bump = defineCommand('Bump', { schema: Start.schema });
const bump = Counter.handleOrCreate(Bump, (counter, _, { append }) => {
  if (!counter) append(Started({ counterId }));
  append(Added({ counterId, n: 1 }));
});
const given = commandFixture([...commands, bump]);
const [started, added] = [Started({ counterId }), Added({ counterId, n: 1 })];

describe('an entity', () => {
  it('is created once', async () => {
    await given()
      .when(Start({ counterId }))
      .expect({ events: [started] });
    await given(started).when(Start({ counterId })).expect({ refusal: 'already-exists' });
  });

  it('takes no instance command before it is created, whatever else has its tag', async () => {
    await given().when(Peek({ counterId })).expect({ refusal: 'not-found' });
    await given(added).when(Peek({ counterId })).expect({ refusal: 'not-found' });
  });

  it('can be loaded or created by one command', async () => {
    await given()
      .when(Bump({ counterId }))
      .expect({ events: [started, added] });
    await given(started)
      .when(Bump({ counterId }))
      .expect({ events: [added] });
  });

  it('can have a creating and an instance handler for one command', async () => {
    const either = commandFixture([
      Counter.create(Peek, () => -1),
      Counter.handle(Peek, ({ total }) => total),
    ]);
    await either().when(Peek({ counterId })).expect({ result: -1 });
    await either(started, added).when(Peek({ counterId })).expect({ result: 1 });
  });

  it('stays deleted, which is a kind of not-found', async () => {
    const past = given(started, Stopped({ counterId }), started);
    for (const type of [Start, Peek, Bump]) {
      await past.when(type({ counterId })).expect({ refusal: 'deleted' });
    }
    const error = await past.expectState(Counter, counterId, undefined).catch((caught) => caught);
    expect([hasCode(error, 'deleted'), hasCode(error, 'not-found')]).toEqual([true, true]);
  });

  it('can be inspected', () => {
    const [model, ...others] = inspectEntities([...commands, bump]);
    const names = (types) => types.map(({ name }) => name).join(' ');
    expect(others).toEqual([]);
    expect(model.name).toBe('Counter');
    expect(names(model.creatingCommands)).toBe('Start Bump');
    expect(names(model.instanceCommands)).toBe('Add Rename Peek Stop Bump');
    expect(names(model.events)).toBe('Started Added Renamed Stopped');
    expect(model.instanceCommands[0].schema).toBe(Add.schema);
    expect(model.events[1].schema).toBe(Added.schema);
  });
});

describe('hooks', () => {
  it('run once for each stored change, and for nothing else', async () => {
    const calls = [];
    const node = await startNode(
      counters({
        afterSave: (id, { total }) => calls.push(`saved ${id} ${total}`),
        afterDelete: (id) => calls.push(`deleted ${id}`),
      }),
    );
    await node.commands.send(Start({ counterId }));
    await node.commands.send(Peek({ counterId }));
    await node.commands.dispatch(Add({ counterId, n: -1 }));
    const failing = run(({ send }) => send(Add({ counterId, n: 9 })).then(() => Promise.reject()));
    await node.commands.send(failing).catch(() => undefined);
    // This makes the next command lose its first try.
    await node.store.append([added]);
    await node.commands.send(Add({ counterId, n: 1 }));
    await node.commands.send(Stop({ counterId }));

    expect(calls).toEqual(['saved c 0', 'saved c 2', 'deleted c']);
  });

  it('cannot fail a command that has taken effect', async () => {
    const node = await startNode(counters({ afterSave: () => Promise.reject(new Error('Hook')) }));
    await node.commands.send(Start({ counterId }));
    expect(await node.commands.send(Add({ counterId, n: 1 }))).toBe(1);
  });

  it('can send their own entity a command', async () => {
    const totals = [];
    const afterSave = async (id) => totals.push(await node.commands.send(Peek({ counterId: id })));
    const node = await startNode(counters({ afterSave }));
    await node.commands.send(Start({ counterId }));
    await node.commands.send(Add({ counterId, n: 3 }));
    expect(totals).toEqual([0, 3]);
  });
});
