import { defineDecisionModel } from '#entities';
import { FrameworkError } from '#messaging';
import { describe, expect, it } from 'vitest';
import { Add, Added, counters, Peek, Renamed } from '../entities/fixtures/counter.ts';
import { Start, Started } from '../entities/fixtures/counter.ts';
import { run, startNode, storedNames } from '../entities/fixtures/nodes.ts';

const counterId = 'c';

async function started(env = {}) {
  const feature = counters();
  const node = await startNode(feature, env);
  await node.commands.send(Start({ counterId }));
  return { ...node, Counter: feature.Counter };
}

describe('a command that races', () => {
  it('does not conflict with itself: an entity loaded twice is the same', async () => {
    const { commands, Counter } = await started();
    let tries = 0;
    const twice = run(async ({ load, append }) => {
      tries++;
      const [one, two] = await Promise.all([load(Counter, counterId), load(Counter, counterId)]);
      expect(one).toBe(two);
      append(Added({ counterId, n: 1 }));
      return (await load(Counter, counterId)).total;
    });
    expect(await commands.send(twice)).toBe(1);
    expect(tries).toBe(1);
  });

  it('runs again when the first of two entities changes before the second is loaded', async () => {
    const { commands, store, Counter } = await started();
    await store.append([Started({ counterId: 'copy' })]);
    const seen = [];
    const copy = run(async ({ load, append }) => {
      const { total } = await load(Counter, counterId);
      if (seen.push(total) === 1) await store.append([Added({ counterId, n: 7 })]);
      await load(Counter, 'copy');
      append(Added({ counterId: 'copy', n: total }));
    });

    await commands.send(copy);
    expect(seen).toEqual([0, 7]);
    expect(await commands.send(Peek({ counterId: 'copy' }))).toBe(7);
  });

  it('conflicts only with the events that its decision model folds', async () => {
    const { commands, store } = await started();
    const Additions = defineDecisionModel('Additions', {
      tags: (id) => ({ counter: id }),
      initial: 0,
    }).on(Added, (count) => count + 1);
    const triesAgainst = async (foreign) => {
      let tries = 0;
      const deciding = run(async ({ load, append }) => {
        await load(Additions, counterId);
        if (++tries === 1) await store.append([foreign]);
        append(Added({ counterId, n: 1 }));
      });
      await commands.send(deciding);
      return tries;
    };

    expect(await triesAgainst(Renamed({ counterId, name: 'x' }))).toBe(1);
    expect(await triesAgainst(Added({ counterId: 'other', n: 1 }))).toBe(1);
    expect(await triesAgainst(Added({ counterId, n: 1 }))).toBe(2);
  });

  it('wins its last try, during which other writers wait', async () => {
    const node = await started();
    const { commands, store, Counter } = node;
    const calls = { dispatch: 0, handler: 0 };
    commands.dispatchInterceptors.add((command, next) => (calls.dispatch++, next(command)));
    commands.handlerInterceptors.add((command, next) => (calls.handler++, next(command)));
    let rival;
    const unlucky = run(async ({ load, append }) => {
      await load(Counter, counterId);
      rival = store.append([Added({ counterId, n: 1 })]);
      if (calls.handler < 4) await rival;
      append(Renamed({ counterId, name: 'won' }));
    });

    await commands.send(unlucky);
    await rival;
    expect(calls).toEqual({ dispatch: 1, handler: 4 });
    expect((await storedNames(node)).join()).toBe('Started,Added,Added,Added,Renamed,Added');
  });

  it('gives up after four tries', async () => {
    const { commands } = await started();
    let tries = 0;
    const losing = run(() => {
      tries++;
      throw new FrameworkError('concurrency-conflict', 'Lost.');
    });
    await expect(commands.send(losing)).rejects.toMatchObject({ code: 'concurrency-conflict' });
    expect(tries).toBe(4);
  });

  it('queues behind others for its entity on one node, and so runs once', async () => {
    const { commands } = await started();
    let runs = 0;
    commands.handlerInterceptors.add((command, next) => (runs++, next(command)));
    const adding = Array.from({ length: 50 }, () => commands.send(Add({ counterId, n: 1 })));

    expect(await Promise.all(adding)).toEqual(Array.from({ length: 50 }, (_, i) => i + 1));
    expect(runs).toBe(50);
  });

  it('does not deadlock with one that loads the same two entities in the other order', async () => {
    const { commands, store, Counter } = await started({ HANDLER_TIMEOUT_MS: '50000' });
    await store.append([Started({ counterId: 'd' })]);
    const both = (ids) =>
      run(async ({ load, append }) => {
        for (const id of ids) await load(Counter, id);
        append(...ids.map((id) => Added({ counterId: id, n: 1 })));
      });
    const orders = Array.from({ length: 20 }, (_, i) => (i % 2 ? ['c', 'd'] : ['d', 'c']));

    await Promise.all(orders.map((ids) => commands.send(both(ids))));
    expect(await commands.send(Peek({ counterId: 'd' }))).toBe(20);
  });
});
