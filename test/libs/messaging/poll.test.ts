import { pollUntil, SharedPoll, sharedRead } from '#messaging/internal';
import { describe, expect, it, onTestFinished } from 'vitest';
import { until } from '../../support/until.ts';

/** A read that answers only when told to. `reads` are those that have begun. */
function manualRead() {
  const reads = [];
  return { reads, read: () => new Promise((resolve, reject) => reads.push({ resolve, reject })) };
}

describe('a shared poll', () => {
  function start() {
    const { reads, read } = manualRead();
    const poll = new SharedPoll(read);
    onTestFinished(() => {
      for (const { resolve } of reads) resolve(0);
      return poll.stop();
    });
    const atLeast = (least, bounds = {}) =>
      poll.until((value) => value >= least, 'Waiting', bounds);
    return { poll, atLeast, readNumber: (at) => until(() => reads[at] ?? null) };
  }

  it('serves all who wait with one read, but nobody with one that began before they came', async () => {
    const { atLeast, readNumber } = start();
    const early = [atLeast(1), atLeast(2)];
    const first = await readNumber(0);
    let isLateServed = false;
    const late = atLeast(1).then(() => (isLateServed = true));
    first.resolve(2);
    await Promise.all(early);
    const second = await readNumber(1);
    expect(isLateServed).toBe(false);
    second.resolve(2);
    await late;
  });

  it('gives a failed read to those who wait, and serves the next', async () => {
    const { atLeast, readNumber } = start();
    const failing = expect(atLeast(1)).rejects.toThrow('Down.');
    (await readNumber(0)).reject(new Error('Down.'));
    await failing;
    const waiting = atLeast(1);
    (await readNumber(1)).resolve(1);
    await waiting;
  });

  it('ends a wait at its timeout and at a stop, though the read hangs', async () => {
    const { poll, atLeast } = start();
    const endsFor = (reason, wait) => expect(wait).rejects.toMatchObject({ details: { reason } });
    await endsFor('timeout', atLeast(1, { timeoutMs: 1 }));
    const waiting = atLeast(1);
    void poll.stop();
    await endsFor('shutdown', waiting);
    await endsFor('shutdown', atLeast(1));
  });
});

it('shares a read among callers, but not with one who comes after it has begun', async () => {
  const { reads, read } = manualRead();
  const shared = sharedRead(read);
  const early = [shared(), shared()];
  await until(() => reads.length === 1);
  const late = shared();
  reads[0].resolve('old');
  await until(() => reads.length === 2);
  reads[1].resolve('new');
  expect(await Promise.all([...early, late])).toEqual(['old', 'old', 'new']);
});

it('polls until a check holds, the time is up or the signal aborts', async () => {
  let checks = 0;
  expect(await pollUntil(() => ++checks === 3, { everyMs: 1, timeoutMs: 60_000 })).toBe(true);
  expect(await pollUntil(() => false, { everyMs: 1, timeoutMs: 0 })).toBe(false);
  const signal = AbortSignal.abort(new Error('Left.'));
  await expect(pollUntil(() => false, { everyMs: 1, timeoutMs: 60_000, signal })).rejects.toThrow(
    'Left.',
  );
});
