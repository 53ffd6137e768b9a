import { defineEvent } from '#messaging';
import { z } from 'zod';
import { Cents, Id } from '../values.ts';

const tags = ({ transferId }: { transferId: string }) => ({ transfer: transferId });

export const Ending = z.enum(['completed', 'expired', 'failed']);

export const TransferRequested = defineEvent('TransferRequested', {
  schema: z.object({
    transferId: Id,
    from: Id,
    to: Id,
    /** The customers who own those two accounts. */
    sender: Id,
    recipient: Id,
    amount: Cents,
    acceptWithinMs: z.int(),
  }),
  tags,
});

export const TransferAccepted = defineEvent('TransferAccepted', {
  schema: z.object({ transferId: Id }),
  tags,
});

/** It can no longer be accepted. The money has yet to go back. */
export const TransferExpired = defineEvent('TransferExpired', {
  schema: z.object({ transferId: Id }),
  tags,
});

/** The money has arrived, has gone back, or never left. */
export const TransferEnded = defineEvent('TransferEnded', {
  schema: z.object({ transferId: Id, status: Ending, reason: z.string().optional() }),
  tags,
});
