import { projectionFixture } from '#testing';
import { it } from 'vitest';
import { AccountClosed, AccountOpened, MoneyDeposited, MoneyWithdrawn } from './events.ts';
import { accountSummaries } from './summary.ts';

const given = projectionFixture(accountSummaries);
const account = { accountId: 'a1', customerId: 'c1', kind: 'checking' } as const;

it('adds up the money that comes and goes', () =>
  given(
    AccountOpened(account),
    MoneyDeposited({ accountId: 'a1', amount: 500 }),
    MoneyWithdrawn({ accountId: 'a1', amount: 200 }),
  ).expect([{ ...account, balance: 300, version: 3, closed: false }]));

it('keeps a closed account', () =>
  given(AccountOpened(account), AccountClosed({ accountId: 'a1', customerId: 'c1' })).expect([
    { ...account, balance: 0, version: 2, closed: true },
  ]));
