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

/** The balance after money has gone out. Only a checking account may be overdrawn. */
export function balanceWithout(account: AccountState, amount: number): number {
  const { balance } = account;
  const floor = account.kind === 'checking' ? -account.overdraftLimit : 0;
  if (balance - amount < floor) throw InsufficientFunds({ balance, requested: amount });
  return balance - amount;
}

/** The balance after money has come in. Room is kept for held money, so a refund always fits. */
export function balanceWith({ balance, held }: AccountState, amount: number): number {
  if (!Number.isSafeInteger(balance + held + amount)) {
    throw BalanceTooHigh({ balance, requested: amount });
  }
  return balance + amount;
}
