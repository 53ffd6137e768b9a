import { answer } from '#queries';
import type { BankTables } from '../../../migrations/bank/index.ts';
import { GetOverviewSection } from '../customers/overview.ts';

export const accountsSection = answer(GetOverviewSection, async ({ customerId }, { db }) => ({
  accounts: await db
    .withTables<BankTables>()
    .selectFrom('account_summaries')
    .select(['account_id as accountId', 'customer_id as customerId', 'kind', 'balance', 'version'])
    .where('customer_id', '=', customerId)
    .where('closed', '=', false)
    .orderBy('account_id')
    .execute(),
}));
