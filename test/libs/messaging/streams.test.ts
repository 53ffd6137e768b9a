import { setImmediate as nextTurn } from 'node:timers/promises';
import { MessageQueue, MessageStream } from '#messaging';
import fc from 'fast-check';
import { describe, expect, it, vi } from 'vitest';

const boom = new Error('boom');

describe('a queue-backed stream', () => {
  it('refuses offers when full or ended, and tells its producer of room and of closing', () => {
    const [onConsumed, onClose] = [vi.fn(), vi.fn()];
    const queue = new MessageQueue({ capacity: 2, onConsumed, onClose });
    expect([queue.offer('a', { at: 1 }), queue.offer('b'), queue.offer('c')]).toEqual([
      true,
      true,
      false,
    ]);
    expect(queue.stream.peek()).toEqual({ message: 'a', context: { at: 1 } });
    expect(queue.offer('c')).toBe(false);
    expect(onConsumed).not.toHaveBeenCalled();
    expect(queue.stream.next().message).toBe('a');
    expect(onConsumed).toHaveBeenCalledOnce();
    expect(queue.offer('c')).toBe(true);
    queue.stream.close();
    queue.stream.close();
    expect(onClose).toHaveBeenCalledOnce();
    expect([queue.offer('d'), queue.stream.next()]).toEqual([false, undefined]);
    expect([queue.stream.isClosed(), queue.stream.isCompleted()]).toEqual([true, false]);
  });

  it('gives buffered entries before its error', () => {
    const queue = new MessageQueue();
    queue.offer(1);
    queue.fail(boom);
    const { stream } = queue;
    expect([stream.hasNext(), stream.isFailed(), stream.error]).toEqual([true, false, undefined]);
    stream.next();
    expect([stream.hasNext(), stream.isFailed(), stream.error]).toEqual([false, true, boom]);
  });

  it('calls back for an entry and for the end, and fails if the callback throws', () => {
    const queue = new MessageQueue();
    const seen = [];
    queue.stream.onAvailable(() =>
      seen.push(queue.stream.next()?.message ?? queue.stream.isCompleted()),
    );
    queue.offer('a');
    queue.complete();
    expect(seen).toEqual(['a', true]);

    const other = new MessageQueue();
    other.stream.onAvailable(() => {
      throw boom;
    });
    other.offer('a');
    expect([other.stream.error, other.offer('b')]).toEqual([boom, false]);
  });

  it('keeps its order when the producer refills it on each consumption', async () => {
    let next = 1;
    const refill = () => (next <= 5 ? queue.offer(next++) : queue.complete());
    const queue = new MessageQueue({ capacity: 1, onConsumed: refill });
    const seen = [];
    const stream = queue.stream.map((n) => n);
    stream.onAvailable(() => {
      for (let entry; (entry = stream.next());) seen.push(entry.message);
    });
    refill();
    await nextTurn();
    expect(seen).toEqual([1, 2, 3, 4, 5]);
  });

  it('lets an iterator leave while it waits', async () => {
    const onClose = vi.fn();
    const iterator = new MessageQueue({ onClose }).stream[Symbol.asyncIterator]();
    const waiting = iterator.next();
    await iterator.return();
    expect((await waiting).done).toBe(true);
    expect(onClose).toHaveBeenCalledOnce();
  });

  it('delivers exactly the accepted offers, in order, however the two sides interleave', async () => {
    const steps = fc.array(fc.constantFrom('offer', 'offer', 'next', 'peek', 'turn'));
    const property = fc.asyncProperty(
      steps,
      fc.integer({ min: 1, max: 4 }),
      async (all, capacity) => {
        const queue = new MessageQueue({ capacity });
        const stream = MessageStream.empty().concat(queue.stream.filter((n) => n % 3 > 0));
        const [accepted, seen] = [[], []];
        for (const [n, step] of all.entries()) {
          if (step === 'offer' && queue.offer(n)) accepted.push(n);
          if (step === 'peek') stream.peek();
          if (step === 'turn') await Promise.resolve();
          if (step === 'next' && stream.hasNext()) seen.push(stream.next().message);
        }
        queue.complete();
        expect([...seen, ...(await stream.toArray())]).toEqual(accepted.filter((n) => n % 3 > 0));
      },
    );
    await fc.assert(property, { seed: 5, numRuns: 300 });
  });
});

describe('operators', () => {
  it('make empty, single and failed streams', async () => {
    expect(await MessageStream.empty().first()).toBeUndefined();
    expect(MessageStream.single('a', { at: 1 }).next()).toEqual({
      message: 'a',
      context: { at: 1 },
    });
    await expect(MessageStream.failed(boom).toArray()).rejects.toBe(boom);
  });

  it('map, filter, concatenate and reduce', async () => {
    const total = MessageStream.from([1, 2, 3, 4])
      .filter((n) => n % 2 === 0)
      .map((n) => n * 10)
      .concat(MessageStream.single(5))
      .reduce((text, n) => `${text} ${n}`, '>');
    expect(await total).toBe('> 20 40 5');
  });

  it('go on after an error only by recovery', async () => {
    const failing = () => MessageStream.single(1).concat(MessageStream.failed(boom));
    const skipped = MessageStream.single(2);
    await expect(failing().concat(skipped).toArray()).rejects.toBe(boom);
    expect(skipped.isClosed()).toBe(true);
    const recovered = failing().recover((error) => MessageStream.single(error.message));
    expect(await recovered.toArray()).toEqual([1, 'boom']);
  });

  it('run hooks on each entry taken, on completion alone, and once on any end', async () => {
    const run = async (stream, consume) => {
      const log = [];
      const hooked = stream
        .onNext((n) => log.push(n))
        .onComplete(() => log.push('complete'))
        .onClose(() => log.push('close'));
      await consume(hooked).catch(() => undefined);
      hooked.close();
      return log;
    };
    const whole = (stream) => stream.toArray();
    expect(await run(MessageStream.from([1, 2]), whole)).toEqual([1, 2, 'complete', 'close']);
    expect(await run(MessageStream.from([1, 2]), (stream) => stream.first())).toEqual([1, 'close']);
    expect(await run(MessageStream.failed(boom), whole)).toEqual(['close']);
  });

  it('ask a generator only for what is consumed, and free it when a mapper throws', async () => {
    const log = [];
    async function* numbers() {
      try {
        for (let n = 1; ; n++) yield (await nextTurn(), log.push(n));
      } finally {
        log.push('freed');
      }
    }
    const stream = MessageStream.from(numbers()).map((n) => {
      if (n === 2) throw boom;
    });
    await nextTurn();
    expect(log).toEqual([]);
    await expect(stream.toArray()).rejects.toBe(boom);
    await nextTurn();
    expect(log).toEqual([1, 2, 'freed']);
  });
});
