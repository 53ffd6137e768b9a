import { expect, test } from 'vitest';
import { audit, auditPosts } from './audit.ts';

/** A deposit, a refused withdrawal and a completed transfer, with nothing amiss. */
function sound() {
  const leg = (accountId: string) => ({ accountId, transferId: 't', amount: 30 });
  const log = [
    ['MoneyDeposited', { accountId: 'a', amount: 100, note: 'd' }],
    ['TransferRequested', { transferId: 't', from: 'a', to: 'b', amount: 30 }],
    ['MoneyHeld', leg('a')],
    ['TransferAccepted', { transferId: 't' }],
    ['MoneyReceived', leg('b')],
    ['HeldMoneyPaidOut', leg('a')],
    ['TransferEnded', { transferId: 't', status: 'completed' }],
  ].map(([type, payload], index) => ({ position: index + 1, id: `e${index + 1}`, type, payload }));
  return {
    log,
    accounts: [
      { id: 'a', balance: 70, version: 3 },
      { id: 'b', balance: 30, version: 1 },
    ],
    lines: [
      { id: 'a', position: 1, amount: 100 },
      { id: 'a', position: 3, amount: -30 },
      { id: 'b', position: 5, amount: 30 },
    ],
    transfers: [{ id: 't', status: 'completed' }],
    unfinished: [],
    exchanges: [
      { kind: 'deposit', id: 'd', status: 200, position: 1, body: { balance: 100 } },
      { kind: 'withdrawal', id: 'w', status: 422, position: 1, body: {} },
    ],
  };
}

const failed = (round) =>
  Object.entries(audit(round, round.exchanges)).flatMap(([claim, against]) =>
    against.length > 0 ? claim : [],
  );
const append = ({ log }, type: string, payload: object) =>
  log.push({ position: log.length + 1, id: 'new', type, payload });

test('a sound round passes', () => {
  expect(failed(sound())).toEqual([]);
});

test.each([
  [
    'each acknowledged command is stored once',
    (r) => append(r, 'MoneyDeposited', r.log[0].payload),
  ],
  ['each acknowledged command is stored once', (r) => (r.exchanges[1].status = 200)],
  ['no refused command is stored', (r) => append(r, 'MoneyWithdrawn', { note: 'w', amount: 1 })],
  ['a repeat gets the first answer', (r) => (r.exchanges[0].repeated = { status: 200 })],
  ['each answer gave the true balance', (r) => (r.exchanges[0].body.balance = 99)],
  ['positions have no holes', (r) => (r.log[6].position = 8)],
  [
    'no balance passes its limit',
    (r) => append(r, 'MoneyWithdrawn', { accountId: 'b', amount: 31 }),
  ],
  ['money is conserved', (r) => (r.log[4].payload.amount = 31)],
  ['each transfer ends once', (r) => r.log.pop()],
  ['each transfer ends once', (r) => append(r, 'TransferEnded', r.log[6].payload)],
  ['each transfer ends once', (r) => (r.log[4].payload.accountId = 'a')],
  ['projections equal a fold of the log', (r) => r.accounts[0].version++],
  ['projections equal a fold of the log', (r) => r.lines.pop()],
  ['projections equal a fold of the log', (r) => (r.transfers[0].status = 'pending')],
  ['no work is left', (r) => r.unfinished.push('a saga is running')],
])('the audit can refute that %s (%#)', (claim, spoil) => {
  const round = sound();
  spoil(round);
  expect(failed(round)).toContain(claim);
});

test('posts may repeat, and may not be missing, made up or out of order', () => {
  const round = sound();
  append(round, 'MoneyWithdrawn', { accountId: 'a', amount: 1 });
  const findings = (...ids: string[]) =>
    auditPosts(
      round.log,
      ids.map((id) => ({ id, subject: 'a' })),
    );
  expect(findings('e1', 'new', 'e1')).toEqual([]);
  for (const wrong of [['e1'], ['new', 'e1'], ['e1', 'new', 'other']]) {
    expect(findings(...wrong)).toHaveLength(1);
  }
});
