import { expect, test } from 'vitest';
import { checkRewards } from './rewards.ts';
import { logOf } from './sample-log.ts';

const deposits = (...amounts) => amounts.map((amount) => ({ accountId: 'a', amount }));
const log = logOf(...deposits(250, 199).map((payload) => ['MoneyDeposited', payload]));

test.each([
  ['each deposit and its points', deposits(250, 199), 3, 0],
  ['a deposit missing', deposits(250), 3, 1],
  ['a deposit twice', deposits(250, 199, 199), 3, 1],
  ['deposits in another order', deposits(199, 250), 3, 1],
  ['wrong points', deposits(250, 199), 4, 1],
])('rewards with %s', (_, stored, points, findings) => {
  const rewards = { deposits: stored, points: [{ accountId: 'a', points }] };
  expect(checkRewards(log, rewards)).toHaveLength(findings);
});
