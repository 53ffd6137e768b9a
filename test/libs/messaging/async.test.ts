import { AsyncLocalStorage } from 'node:async_hooks';
import { Batcher, bounded, delayAfter, Groups, Loop } from '#messaging/internal';
import { describe, expect, it } from 'vitest';
import { until } from '../../support/until.ts';
import { gate } from './fixtures/gate.ts';

function batching({ serve = () => undefined, ...options } = {}) {
  const batches = [];
  const batcher = new Batcher({
    admission: () => () => true,
    async serve(batch) {
      batches.push(batch);
      await serve(batch);
      return batch.map((request) => request * 10);
    },
    ...options,
  });
  const submit = (...requests) =>
    Promise.all(requests.map((one) => batcher.submit(one).catch(({ message }) => message)));
  return { batches, submit };
}

const refusing = (bad) => (batch) => batch.includes(bad) && Promise.reject(new Error('bad'));

describe('a batcher', () => {
  it('keeps one batch in flight and gathers the next', async () => {
    const held = gate();
    const { batches, submit } = batching({ serve: () => held });
    const first = submit(1, 2);
    await until(() => batches.length === 1);
    const later = [submit(3), submit(4)];
    await new Promise(setImmediate);
    expect(batches).toEqual([[1, 2]]);
    held.open();
    expect(await Promise.all([first, ...later])).toEqual([[10, 20], [30], [40]]);
    expect(batches[1]).toEqual([3, 4]);
  });

  it('sends all the requests of one turn of the event loop together', async () => {
    const { batches, submit } = batching();
    const early = submit(...Array(100).fill(1));
    await new Promise((resolve) => process.nextTick(resolve));
    await Promise.all([early, submit(2, 3)]);
    expect(batches.map(({ length }) => length)).toEqual([102]);
  });

  it('starves no request that is never admitted', async () => {
    const { batches, submit } = batching({ admission: () => (request) => request % 2 === 0 });
    await submit(1, 3, 2, 5, 4);
    expect(batches).toEqual([[1, 2, 4], [3], [5]]);
  });

  it.each([
    ['fails a batch as a whole', {}, ['bad', 'bad', 'bad', 40]],
    ['finds the request to blame', { splitsOn: () => true }, [10, 'bad', 30, 40]],
    ['sheds those who wait', { shed: () => new Error('shed') }, ['bad', 'bad', 'bad', 'shed']],
  ])('%s, and goes on', async (_, options, answers) => {
    const admission = () => (request) => request < 4;
    const { submit } = batching({ serve: refusing(2), admission, ...options });
    expect(await submit(1, 2, 3, 4)).toEqual(answers);
    expect(await submit(5)).toEqual([50]);
  });

  it('serves in nobody’s context', async () => {
    const context = new AsyncLocalStorage();
    const { submit } = batching({ serve: () => expect(context.getStore()).toBeUndefined() });
    expect(await context.run('request', () => submit(1))).toEqual([10]);
  });
});

describe('a bounded wait', () => {
  it('ends when its signal aborts, before or during the work', async () => {
    const controller = new AbortController();
    const work = () => (controller.abort('Gone.'), gate());
    await expect(bounded(work, 'Work', controller)).rejects.toBe('Gone.');
    await expect(async () => bounded(gate, 'Work', controller)).rejects.toBe('Gone.');
  });
});

describe('a loop', () => {
  it('outlives failures, misses no wake-up, and stops in its sleep', async () => {
    const failures = [];
    let rounds = 0;
    const loop = new Loop({
      round() {
        if (++rounds === 3) loop.wake();
        return rounds < 3 ? Promise.reject(new Error()) : Promise.resolve(600_000);
      },
      onError: (_, inARow) => failures.push(inARow),
      backoff: { firstMs: 1, maxMs: 1 },
    }).start();
    await until(() => rounds === 4);
    await loop.stop();
    expect([rounds, failures]).toEqual([4, [1, 2]]);
  });

  it('backs off by doubling, up to a ceiling', () => {
    const delays = [1, 2, 3, 5000].map((count) => delayAfter(count, { firstMs: 10, maxMs: 50 }));
    expect(delays).toEqual([10, 20, 40, 50]);
  });
});

describe('groups', () => {
  it('share one call by key, until it has started', async () => {
    const groups = new Groups(async (requests) => requests.join(''));
    const first = [groups.join(1, 'a'), groups.join(2, 'b'), groups.join(1, 'c')];
    expect(await Promise.all(first)).toEqual(['ac', 'b', 'ac']);
    expect(await groups.join(1, 'd')).toBe('d');
  });

  it('do not wait for one that hangs, even under its key', async () => {
    const served = [];
    const groups = new Groups(([request]) => (served.push(request), request));
    void groups.join(1, new Promise(() => undefined));
    await until(() => served.length === 1);
    expect(await groups.join(1, Promise.resolve('done'))).toBe('done');
  });
});
