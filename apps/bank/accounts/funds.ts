import { defineRejection } from '#messaging';
import { z } from 'zod';
import { Balance, Cents } from '../values.ts';
import type { AccountState } from './account.ts';

export const InsufficientFunds = defineRejection('insufficient-funds', {
  message: 'The account does not have this much.',
  details: z.object({ balance: Balance, requested: Cents }),
});

export const BalanceTooHigh = defineRejection('balance-too-high', {
  message: 'The account cannot hold this much more.',
  details: z.object({ balance: Balance, requested: Cents }),
});

/** Refuses to take out more than there is. Only a checking account may be overdrawn. */
export function requireFunds(account: AccountState, amount: number): void {
  const { balance } = account;
  const floor = account.kind === 'checking' ? -account.overdraftLimit : 0;
  if (balance - amount < floor) throw InsufficientFunds({ balance, requested: amount });
}

/** Refuses to put in more than fits. Room is kept for held money, so a refund always does. */
export function requireRoom({ balance, held }: AccountState, amount: number): void {
  if (!Number.isSafeInteger(balance + held + amount)) {
    throw BalanceTooHigh({ balance, requested: amount });
  }
}

/** Refuses to hold more than can be counted, which only a vast overdraft makes possible. */
export function requireRoomToHold({ balance, held }: AccountState, amount: number): void {
  if (!Number.isSafeInteger(held + amount)) throw BalanceTooHigh({ balance, requested: amount });
}
