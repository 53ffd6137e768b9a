import { handle } from '#commands';
import { defineCommand } from '#messaging';
import { defineRecurring } from '#recurring';
import { z } from 'zod';
import { Id } from '../values.ts';
import { Account } from './account.ts';
import { MoneyDeposited } from './events.ts';
import { BalanceTooHigh, requireRoom } from './funds.ts';
import { accountSummaries, ListAllAccounts } from './summary.ts';

const PAGE = 500;

/** The month that has ended, such as `2030-01`. */
const Month = z.string().regex(/^\d{4}-\d\d$/);

export const PayInterest = defineCommand('PayInterest', {
  schema: z.object({ accountId: Id, month: Month }),
  rejects: [BalanceTooHigh],
});

/** A savings account earns a cent on each whole 500 that it holds. */
export const payInterest = Account.handle(
  PayInterest,
  (account, { accountId, month }, { append }) => {
    const amount = account.kind === 'savings' ? Math.floor(account.balance / 500) : 0;
    if (amount === 0) return;
    requireRoom(account, amount);
    append(MoneyDeposited({ accountId, amount, note: `Interest for ${month}` }));
  },
);

export const PayAllInterest = defineCommand('PayAllInterest', {
  schema: z.object({ month: Month, after: z.string().optional() }),
});

/** A page of accounts at a time, and each account by itself, so that no transaction grows with the bank. */
export const payAllInterest = handle(
  PayAllInterest,
  async ({ month, after }, { queryPage, schedule }) => {
    const { items, next } = await queryPage(ListAllAccounts({ after, limit: PAGE }));
    for (const { accountId, kind, closed } of items) {
      if (kind === 'savings' && !closed)
        schedule(PayInterest({ accountId, month }), { afterMs: 0 });
    }
    if (next) schedule(PayAllInterest({ month, after: next }), { afterMs: 0 });
  },
);

export const monthlyInterest = defineRecurring('monthly-interest', {
  cron: '0 0 1 * *',
  timeZone: 'UTC',
  reads: [accountSummaries],
  command: (midnight) =>
    PayAllInterest({ month: new Date(midnight.getTime() - 1).toISOString().slice(0, 7) }),
});
