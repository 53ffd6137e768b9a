import { defineQuery } from '#messaging';
import { defineProjection } from '#processors';
import { z } from 'zod';
import { Balance, Id } from '../values.ts';
import { AccountClosed, AccountKind, AccountOpened, MoneyIn, MoneyOut } from './events.ts';
import { accountClosed } from './ownership.ts';

export const AccountSummary = z.object({
  accountId: Id,
  customerId: Id,
  kind: AccountKind,
  balance: Balance,
  version: z.int(),
});

export const GetAccount = defineQuery('GetAccount', {
  schema: z.object({ accountId: Id }),
  result: AccountSummary,
});

export const accountSummaries = defineProjection('account-summaries', {
  table: 'account_summaries',
  row: AccountSummary.extend({ closed: z.boolean() }),
  tag: 'account',
  key: 'accountId',
  version: 'version',
  answers: GetAccount,
  present(account) {
    if (account.closed) throw accountClosed(account.accountId);
    return account;
  },
})
  .createdBy(AccountOpened, ({ customerId, kind }) => ({
    customerId,
    kind,
    balance: 0,
    closed: false,
  }))
  .on(MoneyIn, (account, { amount }) => ({ ...account, balance: account.balance + amount }))
  .on(MoneyOut, (account, { amount }) => ({ ...account, balance: account.balance - amount }))
  .on(AccountClosed, (account) => ({ ...account, closed: true }));
