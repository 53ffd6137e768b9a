import { FrameworkError, unavailable } from '#messaging/internal';
import { describe, expect, it, vi } from 'vitest';
import { runSql } from '../../support/postgres.ts';
import { until } from '../../support/until.ts';
import { Add, Added, counters, Peek, Start, Started } from './fixtures/counter.ts';
import { gate, run, startNode, stateOn } from './fixtures/nodes.ts';

const counterId = 'c';

/** A node that has cached a total of 1. What goes straight to its store is another node's work. */
async function warm(env = {}) {
  const { Counter, seen, commands } = counters();
  const node = await startNode({ commands }, env);
  await node.commands.send(Start({ counterId }));
  await node.commands.send(Add({ counterId, n: 1 }));
  return { ...node, Counter, seen };
}

describe('the cache', () => {
  it('spares a command the read', async () => {
    const { commands, store } = await warm();
    const read = vi.spyOn(store, 'read');
    expect(await commands.send(Add({ counterId, n: 1 }))).toBe(2);
    expect(read).not.toHaveBeenCalled();
  });

  it.each([
    ['1', 1],
    ['0', 2],
  ])('holds no more than %s entities', async (ENTITY_CACHE_SIZE, replays) => {
    const { commands, seen } = await warm({ ENTITY_CACHE_SIZE });
    await commands.send(Start({ counterId: 'other' }));
    seen.folded = 0;
    await commands.send(Peek({ counterId }));
    await commands.send(Peek({ counterId }));
    expect(seen.folded).toBe(replays);
  });

  it('never lets stale state decide an answer', async () => {
    const node = await warm();
    const { commands, store, Counter } = node;
    const stale = () => store.append([Added({ counterId, n: 10 })]);

    await stale();
    expect(await commands.send(Add({ counterId, n: 1 }))).toBe(12);
    await stale();
    expect(await commands.send(Add({ counterId, n: -22 }))).toBe(0);
    await stale();
    expect(await commands.send(Peek({ counterId }))).toBe(10);
    await stale();
    expect((await stateOn(node, Counter, counterId)).total).toBe(20);

    await commands.dispatch(Peek({ counterId: 'new' }));
    await store.append([Started({ counterId: 'new' })]);
    expect(await commands.send(Peek({ counterId: 'new' }))).toBe(0);
  });

  it.each([new Error('Bug'), new FrameworkError('invalid-event', 'Fault')])(
    'runs a handler again that stale state has made throw: %s',
    async (error) => {
      const { commands, store, Counter } = await warm();
      await store.append([Added({ counterId, n: 10 })]);
      const picky = run(async ({ load }) => {
        const { total } = await load(Counter, counterId);
        if (total === 1) throw error;
        return total;
      });
      expect(await commands.send(picky)).toBe(11);
    },
  );

  it('is dropped when the log is restored to an earlier point', async () => {
    const node = await warm();
    await runSql(node.databaseUrl, 'truncate test.events, test.event_tags');
    // The log grows past the cached position again, with other events.
    await node.store.append([Started({ counterId }), Added({ counterId, n: 50 })]);
    expect(await node.commands.send(Add({ counterId, n: 1 }))).toBe(51);
  });

  it('keeps what a load had folded when it was cut short', async () => {
    const { commands, store, seen } = await warm();
    const long = { counterId: 'long', n: 1 };
    await store.append([Started(long), Added(long)]);
    await store.append(Array.from({ length: 1000 }, () => Added(long)));
    const read = store.read.bind(store);
    vi.spyOn(store, 'read')
      .mockImplementationOnce(read)
      .mockRejectedValueOnce(unavailable('timeout', 'Too slow.'));

    await expect(commands.send(Add(long))).rejects.toThrow('Too slow.');
    seen.folded = 0;
    expect(await commands.send(Add(long))).toBe(1002);
    expect(seen.folded).toBeLessThan(10);
  });

  it('learns nothing from a load that ends during the append', async () => {
    const node = await warm();
    const { commands, store, Counter } = node;
    await store.append([Started({ counterId: 'late' })]);
    const [read, append] = [store.read.bind(store), store.append.bind(store)];
    const appending = gate();
    let wasRead = false;
    let loading;
    vi.spyOn(store, 'read').mockImplementationOnce(async (...given) => {
      const page = await read(...given);
      wasRead = true;
      return appending.opened.then(() => page);
    });
    vi.spyOn(store, 'append').mockImplementationOnce(async (...given) => {
      const marker = await append(...given);
      appending.open();
      return loading.then(() => marker);
    });
    const careless = run(async (context) => {
      loading = context.load(Counter, 'late').catch(() => undefined);
      await until(() => wasRead);
      await append([Added({ counterId: 'late', n: 5 })]);
      context.append(Added({ counterId, n: 1 }));
    });

    await commands.send(careless);
    expect(await commands.send(Peek({ counterId: 'late' }))).toBe(5);
  });
});
