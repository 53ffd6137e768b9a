import { defineCommand, defineQuery, defineRejection, FrameworkError } from '#messaging';
import { answer } from '#queries';
import { z } from 'zod';
import { Balance, Cents, Id, Limit, NewId } from '../values.ts';
import { Account, Card, CardState } from './account.ts';
import { CardCharged, CardIssued } from './events.ts';
import { InsufficientFunds, requireFunds } from './funds.ts';

export const IssueCard = defineCommand('IssueCard', {
  description: 'The limit is the most that can be paid with the card, in all.',
  schema: z.object({ accountId: Id, cardId: NewId, limit: Cents }),
  result: z.object({ cardId: Id }),
});

export const issueCard = Account.child(Card).create(IssueCard, (_, command, { append }) => {
  append(CardIssued(command));
  return { cardId: command.cardId };
});

export const CardLimitExceeded = defineRejection('card-limit-exceeded', {
  message: 'This is more than is left of the card’s limit.',
  details: z.object({ limit: Limit, spent: Limit, requested: Cents }),
});

export const PayByCard = defineCommand('PayByCard', {
  schema: z.object({ accountId: Id, cardId: Id, amount: Cents }),
  result: z.object({ balance: Balance }),
  rejects: [CardLimitExceeded, InsufficientFunds],
});

export const payByCard = Account.child(Card).handle(
  PayByCard,
  ({ child: { limit, spent }, parent: account }, command, { append }) => {
    const requested = command.amount;
    if (requested > limit - spent) throw CardLimitExceeded({ limit, spent, requested });
    requireFunds(account, requested);
    append(CardCharged(command));
    return { balance: account.balance - requested };
  },
);

export const GetCard = defineQuery('GetCard', {
  schema: z.object({ accountId: Id, cardId: Id }),
  result: CardState,
});

export const getCard = answer(GetCard, async ({ accountId, cardId }, { load }) => {
  const card = (await load(Account, accountId)).cards.find((one) => one.cardId === cardId);
  if (!card) throw new FrameworkError('not-found', `The account has no card ${cardId}.`);
  return card;
});
