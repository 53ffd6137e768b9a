import { defineChild, defineEntity } from '#entities';
import { z } from 'zod';
import { Balance, Id, Limit } from '../values.ts';
import * as events from './events.ts';

export const CardState = z.object({ cardId: Id, limit: Limit, spent: Limit });

export const Card = defineChild('Card', { state: CardState, key: 'cardId' })
  .createdBy(events.CardIssued, ({ cardId, limit }) => ({ cardId, limit, spent: 0 }))
  .on(events.CardCharged, (card, { amount }) => ({ ...card, spent: card.spent + amount }));

const AnyAccount = z.object({
  customerId: Id,
  balance: Balance,
  /** Debited for transfers that have not ended, and which may yet come back. */
  held: Limit,
  cards: z.array(CardState),
});

const AccountState = z.discriminatedUnion('kind', [
  AnyAccount.extend({ kind: z.literal('checking'), overdraftLimit: Limit }),
  AnyAccount.extend({ kind: z.literal('savings') }),
]);

export type AccountState = z.infer<typeof AccountState>;

const add = (account: AccountState, { balance = 0, held = 0 }): AccountState => ({
  ...account,
  balance: account.balance + balance,
  held: account.held + held,
});

export const Account = defineEntity('Account', {
  tag: 'account',
  state: AccountState,
  snapshots: { everyEvents: 500, whenLoadReads: 4 },
})
  .createdBy(events.AccountOpened, ({ customerId, kind }) => {
    const opened = { customerId, balance: 0, held: 0, cards: [] };
    return kind === 'checking' ? { ...opened, kind, overdraftLimit: 0 } : { ...opened, kind };
  })
  .on(events.MoneyIn, (account, { amount }) => add(account, { balance: amount }))
  .on(events.MoneyOut, (account, { amount }) => add(account, { balance: -amount }))
  .on(events.MoneyHeld, (account, { amount }) => add(account, { balance: -amount, held: amount }))
  .on(events.HeldMoneyRefunded, (account, { amount }) =>
    add(account, { balance: amount, held: -amount }),
  )
  .on(events.HeldMoneyPaidOut, (account, { amount }) => add(account, { held: -amount }))
  .onVariant({ kind: 'checking' }, events.OverdraftLimitSet, (account, { limit }) => ({
    ...account,
    overdraftLimit: limit,
  }))
  .withChildren('cards', Card)
  .deletedBy(events.AccountClosed);
