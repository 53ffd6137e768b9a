import { commandFixture } from '#testing';
import { describe, it } from 'vitest';
import { Deposit, Withdraw } from './cash.ts';
import { AccountOpened, MoneyDeposited, MoneyHeld, MoneyWithdrawn } from './events.ts';
import { BalanceTooHigh, InsufficientFunds } from './funds.ts';
import { accounts } from './index.ts';

const given = commandFixture(accounts.commands);
const accountId = 'a1';
const opened = AccountOpened({ accountId, customerId: 'c1', kind: 'checking' });

describe('a withdrawal', () => {
  it('lowers the balance', () =>
    given(opened, MoneyDeposited({ accountId, amount: 100 }))
      .when(Withdraw({ accountId, amount: 30 }))
      .expect({ events: [MoneyWithdrawn({ accountId, amount: 30 })], result: { balance: 70 } }));

  it('is refused for more than the balance', () =>
    given(opened, MoneyDeposited({ accountId, amount: 100 }))
      .when(Withdraw({ accountId, amount: 101 }))
      .expect({ refusal: InsufficientFunds({ balance: 100, requested: 101 }) }));

  it('may empty the account', () =>
    given(opened, MoneyDeposited({ accountId, amount: 100 }))
      .when(Withdraw({ accountId, amount: 100 }))
      .expect({ result: { balance: 0 } }));

  it('needs an account', () =>
    given()
      .when(Withdraw({ accountId, amount: 1 }))
      .expect({ refusal: 'not-found' }));
});

describe('a deposit', () => {
  const most = Number.MAX_SAFE_INTEGER;

  it('raises the balance, and keeps its note', () =>
    given(opened)
      .when(Deposit({ accountId, amount: 100, note: 'Wages' }))
      .expect({
        events: [MoneyDeposited({ accountId, amount: 100, note: 'Wages' })],
        result: { balance: 100 },
      }));

  it('cannot take the balance past the safe integers', () =>
    given(opened, MoneyDeposited({ accountId, amount: most }))
      .when(Deposit({ accountId, amount: 1 }))
      .expect({ refusal: BalanceTooHigh({ balance: most, requested: 1 }) }));

  it('leaves room for held money to come back', () =>
    given(
      opened,
      MoneyDeposited({ accountId, amount: most }),
      MoneyHeld({ accountId, transferId: 't1', amount: 10 }),
    )
      .when(Deposit({ accountId, amount: 1 }))
      .expect({ refusal: BalanceTooHigh({ balance: most - 10, requested: 1 }) }));
});
