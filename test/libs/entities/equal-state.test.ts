import { isRefusal } from '#messaging';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Add, Added, counters, Peek, Rename, Start, TooLow } from './fixtures/counter.ts';
import { run, startNode, startPeer, stateOn } from './fixtures/nodes.ts';

const step = fc.record({
  node: fc.integer({ min: 0, max: 1 }),
  kind: fc.constantFrom('add', 'rename', 'twice', 'fail', 'fail-inside'),
  n: fc.integer({ min: -5, max: 9 }),
  name: fc.string({ unit: 'binary', maxLength: 5 }),
});

/** A step's command, and what it does to a plain object. */
function play({ kind, n, name }, counterId, model) {
  const add = Add({ counterId, n });
  const failing = run(async ({ send, append }) => {
    await send(Rename({ counterId, name }));
    append(Added({ counterId, n: 1000 }));
    throw TooLow({ total: await send(Peek({ counterId })) });
  });
  const adding = (times) => {
    if (model.total + times * n < 0) return;
    model.total += times * n;
    model.version += times;
  };
  switch (kind) {
    case 'add':
      adding(1);
      return add;
    case 'rename':
      Object.assign(model, { name, version: model.version + 1 });
      return Rename({ counterId, name });
    case 'twice':
      adding(2);
      return run(({ send }) => send(add).then(() => send(add)));
    case 'fail':
      return failing;
    default:
      adding(1);
      return run(({ send }) => send(failing).catch(() => send(add)));
  }
}

it('reaches the same state from the cache, from a snapshot and by a full replay', async () => {
  const noCache = { ENTITY_CACHE_SIZE: '0' };
  const snapshotted = { snapshots: { everyEvents: 3 } };
  const features = [snapshotted, snapshotted, snapshotted, {}].map((options) => counters(options));
  const first = await startNode(features[0]);
  const nodes = [
    first,
    await startPeer(first, features[1]),
    await startPeer(first, features[2], noCache),
    await startPeer(first, features[3], noCache),
  ];
  let runs = 0;

  const property = fc.asyncProperty(
    fc.array(step, { minLength: 4, maxLength: 14 }),
    async (steps) => {
      const counterId = `c${runs++}`;
      const model = { total: 0, name: '', version: 1 };
      await first.commands.send(Start({ counterId }));
      for (const one of steps) {
        await nodes[one.node].commands.send(play(one, counterId, model)).catch((error) => {
          if (!isRefusal(error)) throw error;
        });
      }
      await Promise.all(nodes.map(({ history }) => history.snapshots.idle()));
      for (const [index, node] of nodes.entries()) {
        const { result, version } = await node.commands.dispatch(Peek({ counterId }));
        const state = await stateOn(node, features[index].Counter, counterId);
        expect({ ...state, version }).toEqual(model);
        expect(result).toBe(model.total);
      }
    },
  );
  await fc.assert(property, { seed: 20_261, numRuns: 30 });

  // The third node did start from snapshots.
  expect(features[2].seen.folded).toBeLessThan(features[3].seen.folded / 2);
});
