import { defineCommand, defineQuery, defineRejection, FrameworkError } from '#messaging';
import { answer } from '#queries';
import { z } from 'zod';
import { Balance, Cents, Id, Limit, NewId } from '../values.ts';
import { Account, Card, CardState } from './account.ts';
import { CardCharged, CardIssued } from './events.ts';
import { balanceWithout, InsufficientFunds } from './funds.ts';

export const IssueCard = defineCommand('IssueCard', {
  description: 'The limit is the most that can be paid with the card, in all.',
  schema: z.object({ accountId: Id, cardId: NewId, limit: Cents }),
  result: z.object({ cardId: Id }),
});

export const issueCard = Account.handle(IssueCard, ({ cards }, command, { append }) => {
  const { cardId } = command;
  if (cards.some((card) => card.cardId === cardId)) {
    throw new FrameworkError('already-exists', `The account has a card ${cardId}.`);
  }
  append(CardIssued(command));
  return { cardId };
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
    const balance = balanceWithout(account, requested);
    append(CardCharged(command));
    return { balance };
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
