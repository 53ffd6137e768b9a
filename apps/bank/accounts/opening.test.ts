import { commandFixture } from '#testing';
import { describe, it } from 'vitest';
import { CustomerRegistered } from '../customers/messages.ts';
import { Account } from './account.ts';
import { Deposit } from './cash.ts';
import { AccountClosed, AccountOpened, MoneyDeposited, MoneyHeld } from './events.ts';
import { accounts } from './index.ts';
import { AccountLimitReached, AccountNotEmpty, CloseAccount } from './opening.ts';
import { OpenAccount, TransferPending } from './opening.ts';

const given = commandFixture(accounts.commands);
const [accountId, customerId] = ['a1', 'c1'];
const registered = CustomerRegistered({ customerId, username: 'demo' });
const open = OpenAccount({ accountId, customerId, kind: 'savings' });
const opened = AccountOpened({ accountId, customerId, kind: 'savings' });

describe('opening an account', () => {
  const ten = Array.from({ length: 10 }, (_, index) =>
    AccountOpened({ accountId: `old${index}`, customerId, kind: 'checking' }),
  );

  it('starts it empty', () =>
    given(registered).when(open).expectState(Account, accountId, {
      customerId,
      kind: 'savings',
      balance: 0,
      held: 0,
      cards: [],
    }));

  it('needs a customer', () => given().when(open).expect({ refusal: 'not-found' }));

  it('happens once', () =>
    given(registered, opened).when(open).expect({ refusal: 'already-exists' }));

  it('is refused past ten open accounts', () =>
    given(registered, ...ten)
      .when(open)
      .expect({ refusal: AccountLimitReached({ limit: 10 }) }));

  it('does not count closed accounts', () =>
    given(registered, ...ten, AccountClosed({ accountId: 'old0', customerId }))
      .when(open)
      .expect({ events: [opened], result: { accountId } }));
});

describe('closing an account', () => {
  const close = CloseAccount({ accountId });
  const deposited = MoneyDeposited({ accountId, amount: 5 });

  it('works when it is empty', () =>
    given(opened)
      .when(close)
      .expect({ events: [AccountClosed({ accountId, customerId })] }));

  it('is refused while it has a balance', () =>
    given(opened, deposited)
      .when(close)
      .expect({ refusal: AccountNotEmpty({ balance: 5 }) }));

  it('is refused while money may come back', () =>
    given(opened, deposited, MoneyHeld({ accountId, transferId: 't1', amount: 5 }))
      .when(close)
      .expect({ refusal: TransferPending({ held: 5 }) }));

  it('is final', () =>
    given(opened, close)
      .when(Deposit({ accountId, amount: 1 }))
      .expect({ refusal: 'deleted' }));
});
