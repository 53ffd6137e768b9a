import { defineDecisionModel } from '#entities';
import { defineCommand, defineRejection } from '#messaging';
import { z } from 'zod';
import { Customer } from '../customers/customer.ts';
import { Balance, Id, NewId } from '../values.ts';
import { Account } from './account.ts';
import { AccountClosed, AccountKind, AccountOpened } from './events.ts';

const MOST_OPEN_ACCOUNTS = 10;

export const AccountLimitReached = defineRejection('account-limit-reached', {
  message: 'The customer has as many open accounts as one may.',
  details: z.object({ limit: z.int() }),
});

export const OpenAccount = defineCommand('OpenAccount', {
  schema: z.object({ accountId: NewId, customerId: Id, kind: AccountKind }),
  result: z.object({ accountId: Id }),
  rejects: [AccountLimitReached],
});

/** A rule that spans all of a customer's accounts. */
const OpenAccounts = defineDecisionModel('OpenAccounts', {
  tags: (customerId: string) => ({ customer: customerId }),
  initial: 0,
})
  .on(AccountOpened, (count) => count + 1)
  .on(AccountClosed, (count) => count - 1);

export const openAccount = Account.create(
  OpenAccount,
  async ({ accountId, customerId, kind }, { load, append }) => {
    const [, open] = await Promise.all([
      load(Customer, customerId),
      load(OpenAccounts, customerId),
    ]);
    if (open >= MOST_OPEN_ACCOUNTS) throw AccountLimitReached({ limit: MOST_OPEN_ACCOUNTS });
    append(AccountOpened({ accountId, customerId, kind }));
    return { accountId };
  },
);

export const AccountNotEmpty = defineRejection('account-not-empty', {
  message: 'Only an account with a balance of 0 can be closed.',
  details: z.object({ balance: Balance }),
});

export const TransferPending = defineRejection('transfer-pending', {
  message: 'Money is held in a transfer, and may have to come back to this account.',
  details: z.object({ held: Balance }),
});

export const CloseAccount = defineCommand('CloseAccount', {
  schema: z.object({ accountId: Id }),
  rejects: [AccountNotEmpty, TransferPending],
});

export const closeAccount = Account.handle(
  CloseAccount,
  ({ customerId, balance, held }, { accountId }, { append }) => {
    if (balance !== 0) throw AccountNotEmpty({ balance });
    if (held > 0) throw TransferPending({ held });
    append(AccountClosed({ accountId, customerId }));
  },
);
