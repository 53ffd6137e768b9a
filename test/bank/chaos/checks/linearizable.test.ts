import { describe, expect, test } from 'vitest';
import { checkLinearizable, checkUnknownOutcomes } from './linearizable.ts';
import { LogIndex } from './log-index.ts';
import { historyOf, logOf } from './sample-log.ts';

// The balance of `a` is 10, 30 and 25 after the first three events.
const log = new LogIndex(
  logOf(
    ['MoneyDeposited', { accountId: 'a', amount: 10, note: 'd1' }],
    ['MoneyDeposited', { accountId: 'a', amount: 20, note: 'd2' }],
    ['MoneyWithdrawn', { accountId: 'a', amount: 5, note: 'w' }],
    ['TransferExpired', { transferId: 't' }],
    ['MoneyDeposited', { accountId: 'b', amount: 1, note: 'twice' }],
    ['MoneyDeposited', { accountId: 'b', amount: 1, note: 'twice' }],
    ['MoneyWithdrawn', { accountId: 'b', amount: 3, note: 'overdraws' }],
    ['TransferAccepted', { transferId: 't' }],
  ),
);

const accepted = (kind, id, balance, accountId) => (start, end) => {
  return { kind, id, accountId, status: 200, body: { balance }, start, end };
};
const first = accepted('deposit', 'd1', 10, 'a');
const second = accepted('deposit', 'd2', 30, 'a');
const third = accepted('withdrawal', 'w', 25, 'a');
const refusal = (balance, start, end, amount = 100) => {
  const body = { code: 'insufficient-funds', balance };
  return { kind: 'withdrawal', id: 'r', accountId: 'a', amount, status: 422, body, start, end };
};
const closed = (id, start, end) => {
  return { kind: 'acceptance', id, status: 409, body: { code: 'transfer-closed' }, start, end };
};
const check = (exchanges, more = {}) => checkLinearizable(log, historyOf({ exchanges, ...more }));

describe('a history is linearizable', () => {
  test.each([
    ['commands in the order of the log', [first(0, 1), second(2, 3), third(4, 5)]],
    ['overlapping commands in any order', [second(0, 2), first(1, 3)]],
    ['a refusal by the state before an overlapping command', [second(0, 2), refusal(10, 1, 3)]],
    ['a refusal by the state after an overlapping command', [refusal(30, 0, 2), second(1, 3)]],
    ['refusals that follow the log', [second(0, 9), refusal(10, 1, 2), refusal(30, 3, 4)]],
    ['a refusal of a transfer that has expired', [third(0, 1), closed('t', 2, 3)]],
    ['an outage', [{ ...refusal(0, 0, 1), status: 503, body: { code: 'unavailable' } }]],
  ])('with %s', (_, exchanges) => {
    expect(check(exchanges)).toEqual([]);
  });

  test('with an unknown outcome that takes effect after its client has given up', () => {
    expect(check([first(2, 3), refusal(10, 4, 5)], { unknown: [second(0, 1)] })).toEqual([]);
  });
});

describe('a history is not linearizable', () => {
  test.each([
    ['a command stored before one that was over', [second(0, 1), first(2, 3)], /sent after 2/],
    ['a refusal by a state that was gone', [second(0, 1), refusal(10, 2, 3)], /no state from 2/],
    ['a refusal by a state yet to come', [refusal(30, 0, 1), second(2, 3)], /from 0 to 1/],
    ['a refusal by a state that never was', [refusal(11, 0, 1)], /balance of 11/],
    ['a refusal although the money was there', [refusal(30, 0, 1, 30)], /no state/],
    ['refusals against the log', [refusal(30, 1, 2), refusal(10, 3, 4)], /balance of 10/],
    ['a refusal of a transfer that closed later', [closed('t', 0, 1), third(2, 3)], /closed/],
    ['a refusal of a transfer that never closed', [closed('u', 0, 1)], /closed/],
    ['a wrong result', [accepted('deposit', 'd2', 20, 'a')(0, 1)], /another answer/],
    ['an overdraft', [accepted('withdrawal', 'overdraws', -1, 'b')(0, 1)], /another answer/],
    ['an acceptance after the expiry', [accepted('acceptance', 't')(0, 1)], /another answer/],
    ['a lost command', [accepted('deposit', 'lost', 1, 'a')(0, 1)], /is not stored/],
  ])('with %s', (_, exchanges, finding) => {
    expect(check(exchanges)).toEqual([expect.stringMatching(finding)]);
  });

  test('with a refusal by a state older than one that a reader or a subscriber had seen', () => {
    const seen = [{ accountId: 'a', version: 2, balance: 30, start: 0, end: 1 }];
    expect(check([refusal(10, 2, 3)], { reads: seen })).toHaveLength(1);
    expect(check([refusal(10, 2, 3)], { subscriptions: [{ seen }] })).toHaveLength(1);
  });

  test('with an unknown outcome that is stored before a command which was over', () => {
    expect(check([second(0, 1)], { unknown: [first(2, 3)] })).toHaveLength(1);
  });
});

test('an unknown outcome may be stored once or not at all', () => {
  const unknown = ['d1', 'never', 'twice'].map((id) => ({ kind: 'deposit', id, hasKey: false }));
  expect(checkUnknownOutcomes(log, historyOf({ unknown }))).toEqual([
    'deposit twice, sent without a key, is stored at [5,6]',
  ]);
});
