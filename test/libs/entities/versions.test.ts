import { defineUpcaster } from '#conversion';
import { defineEvent } from '#messaging';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { Add, Added, counters, Peek, Rename, Renamed, Start, Started } from './fixtures/counter.ts';
import { run, startNode, startPeer, storedNames } from './fixtures/nodes.ts';

const counterId = 'c';
const add = (n) => Added({ counterId, n });

/** A counter at version 3, with another's events among its own. */
async function atVersion3() {
  const feature = counters();
  const node = await startNode(feature);
  const other = Started({ counterId: 'other' });
  await node.store.append([Started({ counterId }), add(1), other, add(2)]);
  const unseenFrom = (expectedVersion) => {
    const asking = run(async ({ load, resolveConflicts }) => {
      const unseen = [];
      await load(feature.Counter, counterId);
      await resolveConflicts(({ name, payload }) => void unseen.push(payload.n ?? name));
      return unseen;
    });
    return node.commands.send(asking, { expectedVersion });
  };
  return { ...node, Counter: feature.Counter, unseenFrom };
}

describe('an expected version', () => {
  it('passes only when it is the present one, and a mismatch has both numbers', async () => {
    const { commands } = await atVersion3();
    for (const expected of [0, 2, 4]) {
      await expect(
        commands.send(Add({ counterId, n: 1 }), { expectedVersion: expected }),
      ).rejects.toMatchObject({ code: 'version-mismatch', details: { expected, actual: 3 } });
    }
    const reply = await commands.dispatch(Add({ counterId, n: 1 }), { expectedVersion: 3 });
    expect(reply).toMatchObject({ result: 4, version: 4 });
  });

  it('is checked before a rejection is given', async () => {
    const { commands } = await atVersion3();
    const { refusal } = await commands.dispatch(Add({ counterId, n: -9 }), { expectedVersion: 2 });
    expect(refusal.code).toBe('version-mismatch');
  });

  it('is held against the store, not against a stale cache', async () => {
    const { commands, store } = await atVersion3();
    const send = (expectedVersion) => commands.dispatch(Peek({ counterId }), { expectedVersion });
    await send(3);
    await store.append([add(1)]);
    expect(await send(4)).toMatchObject({ result: 4 });
    await store.append([add(1)]);
    expect((await send(4)).refusal.details).toEqual({ expected: 4, actual: 5 });
  });

  it('lets one of many racers on two nodes through', async () => {
    const node = await atVersion3();
    const nodes = [node, await startPeer(node, counters())];
    const replies = await Promise.all(
      Array.from({ length: 8 }, (_, i) =>
        nodes[i % 2].commands.dispatch(Add({ counterId, n: 1 }), { expectedVersion: 3 }),
      ),
    );
    const codes = replies.map(({ refusal }) => refusal?.code ?? 'ok').sort();
    expect(codes).toEqual(['ok', ...Array(7).fill('version-mismatch')]);
  });

  it('is about the first entity that is asked for, even if another loads sooner', async () => {
    const { commands, Counter } = await atVersion3();
    await commands.send(Peek({ counterId: 'other' }));
    const both = run(({ load }) => Promise.all([load(Counter, counterId), load(Counter, 'other')]));
    expect((await commands.dispatch(both)).version).toBe(3);
  });

  it('is 0 for a creating command, and refused by a command that loads no entity', async () => {
    const node = await startNode(counters());
    const blind = run(({ append }) => append(add(1)));
    const { refusal } = await node.commands.dispatch(blind, { expectedVersion: 1 });
    expect(refusal.code).toBe('invalid-request');
    await node.commands.send(Start({ counterId }), { expectedVersion: 0 });
    expect(await storedNames(node)).toEqual(['Started']);
  });
});

describe('the conflict resolver', () => {
  it('gets exactly the events that the caller has not seen', async () => {
    const { unseenFrom } = await atVersion3();
    expect(await unseenFrom(0)).toEqual(['Started', 1, 2]);
    expect(await unseenFrom(1)).toEqual([1, 2]);
    expect(await unseenFrom(2)).toEqual([2]);
    expect(await unseenFrom(3)).toEqual([]);
    expect(await unseenFrom(undefined)).toEqual([]);
  });

  it('gets them across pages', async () => {
    const { store, unseenFrom } = await atVersion3();
    const numbers = Array.from({ length: 1500 }, (_, i) => i);
    await store.append(numbers.slice(0, 1000).map(add));
    await store.append(numbers.slice(1000).map(add));
    expect(await unseenFrom(2)).toEqual([2, ...numbers]);
  });

  it('never passes a version from the future, or one that cannot be', async () => {
    const { unseenFrom } = await atVersion3();
    for (const version of [4, -1, 1.5, NaN]) {
      await expect(unseenFrom(version)).rejects.toMatchObject({ code: 'version-mismatch' });
    }
  });

  it('lets harmless changes through, and names one that conflicts', async () => {
    const { commands } = await atVersion3();
    const rename = () =>
      commands.dispatch(Rename({ counterId, name: 'x' }), { expectedVersion: 1 });
    expect(await rename()).toEqual({ position: 5, version: 4 });
    expect((await rename()).refusal).toMatchObject({
      code: 'conflicting-changes',
      details: { expected: 1, actual: 4, event: 'Renamed' },
    });
  });
});

describe('when the last event is upcast', () => {
  const Batch = defineEvent('Batch', {
    schema: z.object({ counterId: z.string(), numbers: z.array(z.int()) }),
    tags: ({ counterId }) => ({ counter: counterId }),
  });
  const upcasters = [
    defineUpcaster({
      from: Batch,
      to: [Added],
      upcast: ({ counterId, numbers }) => numbers.map((n) => Added({ counterId, n })),
    }),
  ];

  it.each([
    ['to none', [], 0],
    ['to two', [3, 4], 7],
  ])('%s, it counts as one version, also after a restart', async (_, numbers, total) => {
    const feature = { ...counters({ snapshots: { everyEvents: 1 } }), upcasters };
    const node = await startNode(feature);
    await node.store.append([Started({ counterId }), Batch({ counterId, numbers })]);
    const unseen = [];
    const asking = run(async ({ load, resolveConflicts }) => {
      await load(feature.Counter, counterId);
      await resolveConflicts(({ payload }) => void unseen.push(payload.n));
    });
    expect((await node.commands.dispatch(asking, { expectedVersion: 1 })).version).toBe(2);
    expect(unseen).toEqual(numbers);
    await node.stop();

    const { commands, store } = await startPeer(node, feature);
    const reply = await commands.dispatch(Add({ counterId, n: 1 }), { expectedVersion: 2 });
    expect(reply).toEqual({ result: total + 1, position: 3, version: 3 });
    await store.append([Renamed({ counterId, name: 'x' })]);
    expect((await commands.dispatch(Peek({ counterId }))).version).toBe(4);
  });
});
