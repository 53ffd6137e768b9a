import { commandFixture } from '#testing';
import { it } from 'vitest';
import { AccountOpened, MoneyDeposited } from './events.ts';
import { accounts } from './index.ts';
import { PayInterest } from './interest.ts';

const given = commandFixture(accounts.commands);
const accountId = 'a1';
const holding = (kind, amount) =>
  given(
    AccountOpened({ accountId, customerId: 'c1', kind }),
    MoneyDeposited({ accountId, amount }),
  ).when(PayInterest({ accountId, month: '2030-01' }));

it('pays a cent on each whole 500', () =>
  holding('savings', 1499).expect({
    events: [MoneyDeposited({ accountId, amount: 2, note: 'Interest for 2030-01' })],
  }));

it('pays nothing on less', () => holding('savings', 499).expect({ events: [] }));

it('pays nothing to a checking account', () => holding('checking', 5000).expect({ events: [] }));
