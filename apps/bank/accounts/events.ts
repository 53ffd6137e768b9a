import { defineUpcaster } from '#conversion';
import { defineEvent } from '#messaging';
import { z } from 'zod';
import { Cents, Id, Limit, Note } from '../values.ts';

export const AccountKind = z.enum(['checking', 'savings']);

const ofAccount = ({ accountId }: { accountId: string }) => ({ account: accountId });

const ofAccountAndCustomer = (event: { accountId: string; customerId: string }) => ({
  account: event.accountId,
  customer: event.customerId,
});

export const AccountOpened = defineEvent('AccountOpened', {
  version: 2,
  schema: z.object({ accountId: Id, customerId: Id, kind: AccountKind }),
  tags: ofAccountAndCustomer,
});

/** Version 1 has no kind: every such account is a checking account. */
export const accountOpenedV1 = defineUpcaster({
  from: { name: 'AccountOpened', version: 1, schema: z.object({ accountId: Id, customerId: Id }) },
  to: AccountOpened,
  upcast: (opened) => ({ ...opened, kind: 'checking' as const }),
});

export const AccountClosed = defineEvent('AccountClosed', {
  schema: z.object({ accountId: Id, customerId: Id }),
  tags: ofAccountAndCustomer,
});

export const MoneyDeposited = defineEvent('MoneyDeposited', {
  schema: z.object({ accountId: Id, amount: Cents, note: Note.optional() }),
  tags: ofAccount,
});

export const MoneyWithdrawn = defineEvent('MoneyWithdrawn', {
  schema: z.object({ accountId: Id, amount: Cents, note: Note.optional() }),
  tags: ofAccount,
});

export const OverdraftLimitSet = defineEvent('OverdraftLimitSet', {
  schema: z.object({ accountId: Id, limit: Limit }),
  tags: ofAccount,
});

export const CardIssued = defineEvent('CardIssued', {
  schema: z.object({ accountId: Id, cardId: Id, limit: Limit }),
  tags: ofAccount,
});

export const CardCharged = defineEvent('CardCharged', {
  schema: z.object({ accountId: Id, cardId: Id, amount: Cents }),
  tags: ofAccount,
});

/** An account's part in a transfer. */
export const TransferLeg = z.object({ accountId: Id, transferId: Id, amount: Cents });

const leg = { schema: TransferLeg, tags: ofAccount };

/** The sender is debited, and the money waits. Then it is either paid out or refunded. */
export const MoneyHeld = defineEvent('MoneyHeld', leg);
export const HeldMoneyPaidOut = defineEvent('HeldMoneyPaidOut', leg);
export const HeldMoneyRefunded = defineEvent('HeldMoneyRefunded', leg);
export const MoneyReceived = defineEvent('MoneyReceived', leg);

/** The events that raise a balance, and those that lower it. */
export const MoneyIn = [MoneyDeposited, MoneyReceived, HeldMoneyRefunded];
export const MoneyOut = [MoneyWithdrawn, CardCharged, MoneyHeld];
