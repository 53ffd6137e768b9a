import { answer } from '#queries';
import type { BankTables } from '../../../migrations/bank/index.ts';
import { GetOverviewSection } from '../customers/overview.ts';

export const transfersSection = answer(GetOverviewSection, async ({ customerId }, { db }) => ({
  transfers: await db
    .withTables<BankTables>()
    .selectFrom('transfer_summaries')
    .select(['transfer_id as transferId', 'from', 'to', 'amount', 'status'])
    .where((row) => row.or([row('sender', '=', customerId), row('recipient', '=', customerId)]))
    .orderBy('position', 'desc')
    .limit(20)
    .execute(),
}));
