import { definePublicEvent } from '#integration';
import { z } from 'zod';
import { Cents, Id } from '../values.ts';
import { MoneyDeposited } from './events.ts';

/** What other services see of a deposit. Its note stays private. */
export const PublicDeposit = definePublicEvent('bank.MoneyDeposited', {
  description: 'Money has been paid into an account, by a customer or as interest.',
  schema: z.object({ accountId: Id, amount: Cents }),
  subject: ({ accountId }) => accountId,
}).from(MoneyDeposited, ({ accountId, amount }) => ({ accountId, amount }));
