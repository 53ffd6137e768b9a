import { FrameworkError } from '#messaging';
import { sagaFixture } from '#testing';
import { test } from 'vitest';
import { InsufficientFunds } from '../accounts/funds.ts';
import { HoldMoney, PayOutHeldMoney, ReceiveMoney, RefundHeldMoney } from '../accounts/holds.ts';
import { TransferAccepted, TransferExpired, TransferRequested } from './events.ts';
import { AcceptanceDue, transferSaga } from './saga.ts';
import { EndTransfer, ExpireTransfer } from './transfer.ts';

const transferId = 't1';
const sender = { transferId, accountId: 'a1', amount: 500 };
const recipient = { transferId, accountId: 'a2', amount: 500 };
const requested = TransferRequested({
  transferId,
  from: 'a1',
  to: 'a2',
  sender: 'c1',
  recipient: 'c2',
  amount: 500,
  acceptWithinMs: 60_000,
});

async function withMoneyHeld() {
  const saga = sagaFixture(transferSaga);
  await saga.given(requested);
  await saga.whenSucceeds(HoldMoney, undefined);
  return saga;
}

test('an accepted transfer is paid out', async () => {
  const saga = await withMoneyHeld();
  await saga.when(TransferAccepted({ transferId }));
  saga.expectSent(ReceiveMoney(recipient));

  await saga.whenSucceeds(ReceiveMoney, undefined);
  saga.expectSent(PayOutHeldMoney(sender), EndTransfer({ transferId, status: 'completed' }));
  saga.expectRunning();
  saga.expectScheduled();
});

test('a transfer that nobody accepts expires, and is refunded', async () => {
  const saga = sagaFixture(transferSaga);
  await saga.when(requested);
  saga.expectSent(HoldMoney(sender));

  await saga.whenSucceeds(HoldMoney, undefined);
  saga.expectScheduled([AcceptanceDue({}), 60_000]);

  await saga.whenTimePasses(60_000);
  saga.expectSent(ExpireTransfer({ transferId }));

  await saga.when(TransferExpired({ transferId }));
  saga.expectSent(RefundHeldMoney(sender), EndTransfer({ transferId, status: 'expired' }));
  saga.expectRunning();
});

test('an acceptance that comes before the hold waits for it', async () => {
  const saga = sagaFixture(transferSaga);
  await saga.given(requested);
  await saga.when(TransferAccepted({ transferId }));
  saga.expectSent();

  await saga.whenSucceeds(HoldMoney, undefined);
  saga.expectSent(ReceiveMoney(recipient));
  saga.expectScheduled();
});

test('an acceptance that the deadline has overtaken still pays', async () => {
  const saga = await withMoneyHeld();
  await saga.whenTimePasses(60_000);
  await saga.when(TransferAccepted({ transferId }));
  saga.expectSent(ExpireTransfer({ transferId }), ReceiveMoney(recipient));
});

test('a transfer fails if the sender lacks the money, even when accepted', async () => {
  const saga = sagaFixture(transferSaga);
  await saga.given(requested, TransferAccepted({ transferId }));
  await saga.whenRefused(HoldMoney, InsufficientFunds({ balance: 0, requested: 500 }));
  saga.expectSent(EndTransfer({ transferId, status: 'failed', reason: 'insufficient-funds' }));
  saga.expectRunning();
});

test('a transfer to an account that has closed is refunded', async () => {
  const saga = await withMoneyHeld();
  await saga.given(TransferAccepted({ transferId }));
  await saga.whenRefused(ReceiveMoney, new FrameworkError('deleted', 'It is closed.'));
  saga.expectSent(
    RefundHeldMoney(sender),
    EndTransfer({ transferId, status: 'failed', reason: 'deleted' }),
  );
  saga.expectRunning();
});
