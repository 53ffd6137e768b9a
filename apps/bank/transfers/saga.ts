import { defineDeadline } from '#messaging';
import { defineSaga } from '#sagas';
import { z } from 'zod';
import { HoldMoney, PayOutHeldMoney, ReceiveMoney, RefundHeldMoney } from '../accounts/holds.ts';
import { Cents, Id } from '../values.ts';
import { TransferAccepted, TransferExpired, TransferRequested } from './events.ts';
import { EndTransfer, ExpireTransfer } from './transfer.ts';

export const AcceptanceDue = defineDeadline('AcceptanceDue', { schema: z.object({}) });

const State = z.object({
  transferId: Id,
  from: Id,
  to: Id,
  amount: Cents,
  acceptWithinMs: z.int(),
  held: z.boolean(),
  accepted: z.boolean(),
});

type State = z.infer<typeof State>;

const sender = ({ from, transferId, amount }: State) => ({ accountId: from, transferId, amount });
const recipient = ({ to, transferId, amount }: State) => ({ accountId: to, transferId, amount });

/**
 * Holds the money, waits for acceptance, and then pays it out or gives it back. A saga's commands
 * arrive in order, so a transfer ends only after its money has moved.
 */
export const transferSaga = defineSaga('transfer-saga', {
  state: State,
  // Transfers may have been requested before any node ran this saga.
  startAt: 'tail',
})
  .startedBy(TransferRequested, 'transferId', (request, { send }) => {
    const transfer = { ...request, held: false, accepted: false };
    send(HoldMoney(sender(transfer)));
    return transfer;
  })
  .onRefusal(HoldMoney, ({ transferId }, { refusal }, { send, end }) => {
    send(EndTransfer({ transferId, status: 'failed', reason: refusal.code }));
    end();
  })
  .onResult(HoldMoney, (transfer, _, { send, schedule }) => {
    if (transfer.accepted) send(ReceiveMoney(recipient(transfer)));
    else schedule(AcceptanceDue({}), { afterMs: transfer.acceptWithinMs });
    return { ...transfer, held: true };
  })
  .on(TransferAccepted, 'transferId', (transfer, _, { send }) => {
    if (transfer.held) send(ReceiveMoney(recipient(transfer)));
    return { ...transfer, accepted: true };
  })
  .onResult(ReceiveMoney, (transfer, _, { send, end }) => {
    send(PayOutHeldMoney(sender(transfer)));
    send(EndTransfer({ transferId: transfer.transferId, status: 'completed' }));
    end();
  })
  .onRefusal(ReceiveMoney, (transfer, { refusal }, { send, end }) => {
    send(RefundHeldMoney(sender(transfer)));
    send(EndTransfer({ transferId: transfer.transferId, status: 'failed', reason: refusal.code }));
    end();
  })
  // The deadline may overtake an acceptance that this saga has yet to see, so the transfer decides.
  .onDeadline(AcceptanceDue, ({ transferId }, _, { send }) => send(ExpireTransfer({ transferId })))
  .on(TransferExpired, 'transferId', (transfer, { transferId }, { send, end }) => {
    send(RefundHeldMoney(sender(transfer)));
    send(EndTransfer({ transferId, status: 'expired' }));
    end();
  });
