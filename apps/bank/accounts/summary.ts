import { defineQuery } from '#messaging';
import { defineList, defineProjection } from '#processors';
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

const AccountRow = AccountSummary.extend({ closed: z.boolean() });

export const GetAccount = defineQuery('GetAccount', {
  schema: z.object({ accountId: Id }),
  result: AccountSummary,
});

export const ListAccounts = defineList('ListAccounts', {
  row: AccountRow,
  by: ['customerId'],
  filters: ['kind'],
  sorts: ['accountId', 'balance'],
  where: { closed: false },
  result: AccountSummary,
});

/** In the order of the key, so it needs no index of its own. */
export const ListAllAccounts = defineList('ListAllAccounts', {
  row: AccountRow,
  sorts: ['accountId'],
});

export const accountSummaries = defineProjection('account-summaries', {
  row: AccountRow,
  tag: 'account',
  key: 'accountId',
  version: 'version',
  answers: GetAccount,
  lists: [ListAccounts, ListAllAccounts],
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
