import { defineCommand } from '#messaging';
import { Account } from './account.ts';
import { HeldMoneyPaidOut, HeldMoneyRefunded, MoneyHeld, MoneyReceived } from './events.ts';
import { TransferLeg as schema } from './events.ts';
import { BalanceTooHigh, InsufficientFunds } from './funds.ts';
import { requireFunds, requireRoom, requireRoomToHold } from './funds.ts';

// Only the transfer saga sends these. They have no routes.

export const HoldMoney = defineCommand('HoldMoney', {
  schema,
  rejects: [InsufficientFunds, BalanceTooHigh],
});
export const ReceiveMoney = defineCommand('ReceiveMoney', { schema, rejects: [BalanceTooHigh] });
export const PayOutHeldMoney = defineCommand('PayOutHeldMoney', { schema });
export const RefundHeldMoney = defineCommand('RefundHeldMoney', { schema });

export const holdHandlers = [
  Account.handle(HoldMoney, (account, leg, { append }) => {
    requireFunds(account, leg.amount);
    requireRoomToHold(account, leg.amount);
    append(MoneyHeld(leg));
  }),
  Account.handle(ReceiveMoney, (account, leg, { append }) => {
    requireRoom(account, leg.amount);
    append(MoneyReceived(leg));
  }),
  Account.handle(PayOutHeldMoney, (_, leg, { append }) => append(HeldMoneyPaidOut(leg))),
  Account.handle(RefundHeldMoney, (_, leg, { append }) => append(HeldMoneyRefunded(leg))),
];
