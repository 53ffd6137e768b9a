import { expect, test } from 'vitest';
import { LogIndex } from './log-index.ts';
import { checkMinPositions, checkMonotonicReads, checkSubscriptions } from './reads.ts';
import { historyOf, logOf } from './sample-log.ts';

// Version n of `a` has a balance of 10 n, and is at position 1, 3 or 4.
const log = new LogIndex(
  logOf(...[...'abaa'].map((accountId) => ['MoneyDeposited', { accountId, amount: 10 }])),
);
const at = (version, more = {}) => {
  return { accountId: 'a', version, balance: 10 * version, start: 0, end: 1, ...more };
};

test.each([
  ['the state at the position', at(2, { minPosition: 3 }), 0],
  ['a later state', at(3, { minPosition: 1 }), 0],
  ['the state before another account’s event', at(1, { minPosition: 2 }), 0],
  ['an old state, if no position was asked for', at(1), 0],
  ['an earlier state', at(1, { minPosition: 3 }), 1],
  ['not-found', at(0, { minPosition: 1 }), 1],
  ['a state that never was', at(2, { minPosition: 3, balance: 21 }), 1],
])('Min-Event-Position answered with %s', (_, read, findings) => {
  const subscriptions = [{ minPosition: read.minPosition, seen: [read] }];
  expect(checkMinPositions(log, historyOf({ reads: [read] }))).toHaveLength(findings);
  expect(checkMinPositions(log, historyOf({ subscriptions }))).toHaveLength(findings);
});

test('a read may be older than another only if they overlap, or it overlaps a replay', () => {
  const check = (read, replays = []) =>
    checkMonotonicReads(log, historyOf({ reads: [at(2), read] }), replays);
  const later = { start: 2, end: 3 };
  expect(check(at(2, later))).toEqual([]);
  expect(check(at(1, { start: 0.5, end: 3 }))).toEqual([]);
  expect(check(at(1, later), [{ start: 2.5, end: 9 }])).toEqual([]);
  expect(check(at(1, later), [{ start: 0, end: 1.5 }])).toEqual([
    'a was read at version 1, after a read of version 2',
  ]);
  expect(check(at(3, { ...later, balance: 1 }), [later])).toEqual([
    'a was shown with 1 at version 3, which it never had',
  ]);
});

test.each([
  ['every version', 'open', [at(1), at(2), at(3)], 0],
  ['an announced end', 'announced', [at(1)], 0],
  ['a broken connection', 'broken', [at(1)], 0],
  ['a gap', 'announced', [at(1), at(3)], 1],
  ['a repeat', 'left', [at(1), at(2), at(2)], 1],
  ['a wrong balance', 'broken', [at(1), at(2, { balance: 0 })], 1],
  ['an end without a word', 'unannounced', [at(3)], 1],
  ['silence before the last version', 'open', [at(1), at(2)], 1],
])('a subscription with %s', (_, state, seen, findings) => {
  const subscriptions = [{ accountId: 'a', state, seen }];
  expect(checkSubscriptions(log, historyOf({ subscriptions }))).toHaveLength(findings);
});
