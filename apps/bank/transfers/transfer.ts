import { defineEntity } from '#entities';
import { defineCommand, defineRejection } from '#messaging';
import { z } from 'zod';
import { accountClosed, ownershipOf } from '../accounts/ownership.ts';
import { Cents, Id, NewId } from '../values.ts';
import { Ending, TransferAccepted, TransferEnded } from './events.ts';
import { TransferExpired, TransferRequested } from './events.ts';

const DAY_MS = 24 * 60 * 60 * 1000;

/** The one place where acceptance and expiry meet, so that only one of them can win. */
export const Transfer = defineEntity('Transfer', {
  tag: 'transfer',
  state: z.object({ sender: Id, recipient: Id, stage: z.enum(['open', 'accepted', 'closed']) }),
})
  .createdBy(TransferRequested, ({ sender, recipient }) => ({ sender, recipient, stage: 'open' }))
  .on(TransferAccepted, (transfer) => ({ ...transfer, stage: 'accepted' }))
  .on(TransferExpired, (transfer) => ({ ...transfer, stage: 'closed' }))
  .on(TransferEnded, (transfer, { status }) =>
    status === 'completed' ? transfer : { ...transfer, stage: 'closed' },
  );

const Identified = z.object({ transferId: Id });

export const RequestTransfer = defineCommand('RequestTransfer', {
  description: 'The sender is debited, and the money is held until the recipient accepts it.',
  schema: z
    .object({
      transferId: NewId,
      from: Id,
      to: Id,
      amount: Cents,
      acceptWithinMs: z
        .int()
        .positive()
        .max(100 * 365 * DAY_MS)
        .default(DAY_MS),
    })
    .refine(({ from, to }) => from !== to, { path: ['to'], message: 'Must differ from `from`' }),
  result: Identified,
});

export const TransferClosed = defineRejection('transfer-closed', {
  message: 'The transfer has expired or failed.',
  conflict: true,
});

export const AcceptTransfer = defineCommand('AcceptTransfer', {
  schema: Identified,
  result: Identified,
  rejects: [TransferClosed],
});

export const ExpireTransfer = defineCommand('ExpireTransfer', { schema: Identified });

export const EndTransfer = defineCommand('EndTransfer', {
  schema: Identified.extend({ status: Ending, reason: z.string().optional() }),
});

export const transferHandlers = [
  Transfer.create(RequestTransfer, async (request, { load, append }) => {
    const [from, to] = await Promise.all([
      ownershipOf(request.from, load),
      ownershipOf(request.to, load),
    ]);
    if (!from.open || !to.open) throw accountClosed(from.open ? request.to : request.from);
    append(TransferRequested({ ...request, sender: from.customerId, recipient: to.customerId }));
    return { transferId: request.transferId };
  }),
  Transfer.handle(AcceptTransfer, ({ stage }, { transferId }, { append }) => {
    if (stage === 'closed') throw TransferClosed();
    if (stage === 'open') append(TransferAccepted({ transferId }));
    return { transferId };
  }),
  Transfer.handle(ExpireTransfer, ({ stage }, { transferId }, { append }) => {
    if (stage === 'open') append(TransferExpired({ transferId }));
  }),
  Transfer.handle(EndTransfer, (_, ending, { append }) => append(TransferEnded(ending))),
];
