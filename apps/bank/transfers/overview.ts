import { answer } from '#queries';
import { sql } from 'kysely';
import type { z } from 'zod';
import { GetOverviewSection } from '../customers/overview.ts';
import { transferSummaries, type TransferSummary } from './summary.ts';

export const transfersSection = answer(GetOverviewSection, async ({ customerId }, { db }) => {
  const { rows } = await sql<z.output<typeof TransferSummary>>`
    select transfer_id as "transferId", "from", "to", amount, status
    from ${sql.table(transferSummaries.table)}
    where sender = ${customerId} or recipient = ${customerId}
    order by position desc limit 20`.execute(db);
  return { transfers: rows };
});
