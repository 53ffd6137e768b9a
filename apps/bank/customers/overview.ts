import { defineQuery, isRefusal } from '#messaging';
import { answer } from '#queries';
import { z } from 'zod';
import { AccountSummary, accountSummaries } from '../accounts/summary.ts';
import { TransferSummary, transferSummaries } from '../transfers/summary.ts';
import { Id } from '../values.ts';
import { Customer } from './customer.ts';

const Sections = z
  .object({
    username: z.string(),
    accounts: z.array(AccountSummary),
    transfers: z.array(TransferSummary).describe('The latest, sent or received.'),
  })
  .partial();

/** Each feature answers this with its own section of a customer's overview. */
export const GetOverviewSection = defineQuery('GetOverviewSection', {
  schema: z.object({ customerId: Id }),
  result: Sections,
});

export const GetOverview = defineQuery('GetOverview', {
  schema: z.object({ customerId: Id }),
  result: Sections.extend({
    customerId: Id,
    partial: z.boolean().describe('A feature did not answer in time, so its section is missing.'),
  }),
});

export const getOverview = answer(
  GetOverview,
  async ({ customerId }, { gather }) => {
    const { answers, failures } = await gather(GetOverviewSection({ customerId }), {
      timeoutMs: 1000,
    });
    const refusal = failures.find(isRefusal);
    if (refusal) throw refusal;
    const sections = answers.reduce((all, section) => ({ ...all, ...section }), {});
    return { customerId, ...sections, partial: failures.length > 0 };
  },
  { reads: [accountSummaries, transferSummaries] },
);

export const customerSection = answer(GetOverviewSection, async ({ customerId }, { load }) => ({
  username: (await load(Customer, customerId)).username,
}));
