import { commandFixture } from '#testing';
import { describe, it } from 'vitest';
import { CardLimitExceeded, IssueCard, PayByCard } from './cards.ts';
import { AccountOpened, CardCharged, CardIssued, MoneyDeposited } from './events.ts';
import { InsufficientFunds } from './funds.ts';
import { accounts } from './index.ts';

const given = commandFixture(accounts.commands);
const [accountId, cardId] = ['a1', 'k1'];
const withCard = [
  AccountOpened({ accountId, customerId: 'c1', kind: 'checking' }),
  MoneyDeposited({ accountId, amount: 100 }),
  CardIssued({ accountId, cardId, limit: 60 }),
];

describe('a card', () => {
  it('pays from its account', () =>
    given(...withCard)
      .when(PayByCard({ accountId, cardId, amount: 60 }))
      .expect({
        events: [CardCharged({ accountId, cardId, amount: 60 })],
        result: { balance: 40 },
      }));

  it('pays no more than its limit, in all', () =>
    given(...withCard, CardCharged({ accountId, cardId, amount: 50 }))
      .when(PayByCard({ accountId, cardId, amount: 11 }))
      .expect({ refusal: CardLimitExceeded({ limit: 60, spent: 50, requested: 11 }) }));

  it('has a limit of its own, but shares the balance', () =>
    given(
      ...withCard,
      IssueCard({ accountId, cardId: 'k2', limit: 60 }),
      PayByCard({ accountId, cardId: 'k2', amount: 60 }),
    )
      .when(PayByCard({ accountId, cardId, amount: 60 }))
      .expect({ refusal: InsufficientFunds({ balance: 40, requested: 60 }) }));

  it('is issued once', () =>
    given(...withCard)
      .when(IssueCard({ accountId, cardId, limit: 1 }))
      .expect({ refusal: 'already-exists' }));

  it('must have been issued', () =>
    given(...withCard)
      .when(PayByCard({ accountId, cardId: 'k2', amount: 1 }))
      .expect({ refusal: 'not-found' }));
});
