import { commandFixture } from '#testing';
import { describe, it } from 'vitest';
import { Account } from './account.ts';
import { AccountOpened, MoneyDeposited } from './events.ts';
import { InsufficientFunds } from './funds.ts';
import { HoldMoney, PayOutHeldMoney, ReceiveMoney, RefundHeldMoney } from './holds.ts';
import { accounts } from './index.ts';

const given = commandFixture(accounts.commands);
const accountId = 'a1';
const funded = [
  AccountOpened({ accountId, customerId: 'c1', kind: 'savings' }),
  MoneyDeposited({ accountId, amount: 100 }),
];
const leg = { accountId, transferId: 't1', amount: 30 };
const savings = { customerId: 'c1', kind: 'savings', cards: [] };

describe('money in a transfer', () => {
  it('leaves the balance when it is held', () =>
    given(...funded)
      .when(HoldMoney(leg))
      .expectState(Account, accountId, { ...savings, balance: 70, held: 30 }));

  it('must be there to be held', () =>
    given(...funded)
      .when(HoldMoney({ ...leg, amount: 101 }))
      .expect({ refusal: InsufficientFunds({ balance: 100, requested: 101 }) }));

  it('is gone when it is paid out', () =>
    given(...funded, HoldMoney(leg))
      .when(PayOutHeldMoney(leg))
      .expectState(Account, accountId, { ...savings, balance: 70, held: 0 }));

  it('is back when it is refunded', () =>
    given(...funded, HoldMoney(leg))
      .when(RefundHeldMoney(leg))
      .expectState(Account, accountId, { ...savings, balance: 100, held: 0 }));

  it('raises the balance of the recipient', () =>
    given(...funded)
      .when(ReceiveMoney(leg))
      .expectState(Account, accountId, { ...savings, balance: 130, held: 0 }));
});
