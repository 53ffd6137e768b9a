import { Bulkhead } from '#messaging/internal';
import fc from 'fast-check';
import { expect, it } from 'vitest';

function fill(bulkhead, holder) {
  const leaves = [];
  for (let leave; (leave = bulkhead.tryEnter(holder));) leaves.push(leave);
  return leaves;
}

it.each([
  [1, [1, 0, 0]],
  [2, [1, 1, 0]],
  [10, [7, 2, 1]],
  [2000, [1500, 375, 93]],
])('shares %i places among three greedy holders as %j', (size, shares) => {
  const bulkhead = new Bulkhead(size);
  expect(['a', 'b', 'c'].map((holder) => fill(bulkhead, holder).length)).toEqual(shares);
});

it('gives a lone holder exactly the places that were asked for, and keeps one more', () => {
  const property = fc.property(fc.integer({ min: 1, max: 3000 }), (places) => {
    const bulkhead = Bulkhead.giving(places);
    expect(fill(bulkhead, 'a')).toHaveLength(places);
    expect(bulkhead.free).toBeGreaterThan(0);
  });
  fc.assert(property, { seed: 1, numRuns: 50 });
});

it('lets shared work take every place', () => {
  expect(fill(new Bulkhead(10), Bulkhead.everyone)).toHaveLength(10);
});

it('gives a freed place to the holder that has least, and takes each back only once', async () => {
  const bulkhead = new Bulkhead(4);
  bulkhead.tryEnter('b');
  const [leave, another] = fill(bulkhead, Bulkhead.everyone);
  const admitted = [];
  for (const holder of ['b', 'a', Bulkhead.everyone, 'c'])
    void bulkhead.enter(holder).then(() => admitted.push(holder));
  leave();
  leave();
  await expect.poll(() => admitted).toEqual(['a']);
  expect(bulkhead.free).toBe(0);
  another();
  await expect.poll(() => admitted).toEqual(['a', Bulkhead.everyone]);
});

it('forgets work that has stopped waiting, and holders that have nothing', async () => {
  const bulkhead = new Bulkhead(1);
  const leave = bulkhead.tryEnter('a');
  let giveUp;
  const waiting = bulkhead.enter('b', (given) => (giveUp = given));
  giveUp(new Error('Too long.'));
  await expect(waiting).rejects.toThrow('Too long.');
  leave();
  expect([bulkhead.free, bulkhead.shares]).toEqual([1, []]);
});

it('keeps the others waiting when work gives up after it was let in', async () => {
  const bulkhead = new Bulkhead(1);
  const leave = bulkhead.tryEnter('a');
  let giveUp;
  const first = bulkhead.enter('b', (given) => (giveUp = given));
  const second = bulkhead.enter('b');
  leave();
  giveUp(new Error('Too late.'));
  expect(bulkhead.shares).toEqual([{ holder: 'b', held: 1, waiting: 1 }]);
  (await first)();
  (await second)();
  expect([bulkhead.free, bulkhead.shares]).toEqual([1, []]);
});

it('admits higher priorities first, whichever holder has them, and equal ones by age', async () => {
  const bulkhead = new Bulkhead(1);
  const leave = bulkhead.tryEnter('a');
  const admitted = [];
  const waiting = ['a0 first', 'b0', 'a0 second', 'b2', 'a1'].map(async (name) => {
    const leaveAgain = await bulkhead.enter(name[0], undefined, Number(name[1]));
    admitted.push(name);
    leaveAgain();
  });
  leave();
  await Promise.all(waiting);
  expect(admitted).toEqual(['b2', 'a1', 'b0', 'a0 first', 'a0 second']);
});
