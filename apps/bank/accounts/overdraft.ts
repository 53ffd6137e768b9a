import { defineCommand, defineRejection } from '#messaging';
import { z } from 'zod';
import { Balance, Id, Limit } from '../values.ts';
import { Account } from './account.ts';
import { OverdraftLimitSet } from './events.ts';

export const OverdraftInUse = defineRejection('overdraft-in-use', {
  message: 'The account is overdrawn by more than this limit.',
  details: z.object({ balance: Balance }),
});

export const SetOverdraftLimit = defineCommand('SetOverdraftLimit', {
  description: 'Payments since `expectedVersion` do not matter. Another change of limit does.',
  schema: z.object({ accountId: Id, limit: Limit, expectedVersion: z.int().min(0) }),
  result: z.object({ limit: Limit }),
  rejects: [OverdraftInUse],
});

export const setOverdraftLimit = Account.variant({ kind: 'checking' }).handle(
  SetOverdraftLimit,
  async ({ balance }, { accountId, limit, expectedVersion }, { resolveConflicts, append }) => {
    await resolveConflicts(OverdraftLimitSet.is, expectedVersion);
    if (balance < -limit) throw OverdraftInUse({ balance });
    append(OverdraftLimitSet({ accountId, limit }));
    return { limit };
  },
);
