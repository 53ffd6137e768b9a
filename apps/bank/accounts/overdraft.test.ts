import { commandFixture } from '#testing';
import { describe, it } from 'vitest';
import { Withdraw } from './cash.ts';
import { AccountOpened, MoneyDeposited, MoneyWithdrawn, OverdraftLimitSet } from './events.ts';
import { InsufficientFunds } from './funds.ts';
import { accounts } from './index.ts';
import { OverdraftInUse, SetOverdraftLimit } from './overdraft.ts';

const given = commandFixture(accounts.commands);
const accountId = 'a1';
const opened = AccountOpened({ accountId, customerId: 'c1', kind: 'checking' });
const limitSet = OverdraftLimitSet({ accountId, limit: 50 });

describe('an overdraft limit', () => {
  it('lets the balance go down to it', () =>
    given(opened, limitSet)
      .when(Withdraw({ accountId, amount: 50 }))
      .expect({ result: { balance: -50 } }));

  it('lets it go no further', () =>
    given(opened, limitSet)
      .when(Withdraw({ accountId, amount: 51 }))
      .expect({ refusal: InsufficientFunds({ balance: 0, requested: 51 }) }));

  it('can be set by someone who has missed a deposit', () =>
    given(opened, MoneyDeposited({ accountId, amount: 5 }))
      .when(SetOverdraftLimit({ accountId, limit: 50, expectedVersion: 1 }))
      .expect({ events: [limitSet] }));

  it('cannot be set by someone who has missed a change of limit', () =>
    given(opened, limitSet)
      .when(SetOverdraftLimit({ accountId, limit: 0, expectedVersion: 1 }))
      .expect({ refusal: 'conflicting-changes' }));

  it('cannot be less than what is owed', () =>
    given(opened, limitSet, MoneyWithdrawn({ accountId, amount: 20 }))
      .when(SetOverdraftLimit({ accountId, limit: 19, expectedVersion: 3 }))
      .expect({ refusal: OverdraftInUse({ balance: -20 }) }));

  it('is not for savings', () =>
    given(AccountOpened({ accountId, customerId: 'c1', kind: 'savings' }))
      .when(SetOverdraftLimit({ accountId, limit: 50, expectedVersion: 1 }))
      .expect({ refusal: 'unsupported-command' }));
});
