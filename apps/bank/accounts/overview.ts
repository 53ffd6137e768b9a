import { answer } from '#queries';
import { GetOverviewSection } from '../customers/overview.ts';
import { ListAccounts } from './summary.ts';

export const accountsSection = answer(
  GetOverviewSection,
  async ({ customerId }, { queryMany }) => ({
    accounts: await queryMany(ListAccounts({ customerId })),
  }),
);
