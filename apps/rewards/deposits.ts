import { defineEvent } from '#messaging';
import { z } from 'zod';

/** The bank's `bank.MoneyDeposited.v1`, as its AsyncAPI document describes it. */
export const MoneyDeposited = defineEvent('bank.MoneyDeposited', {
  schema: z.object({ accountId: z.string(), amount: z.int().positive() }),
  tags: ({ accountId }) => ({ account: accountId }),
});
