import { defineCommand } from '#messaging';
import { z } from 'zod';
import { Balance, Cents, Id, Note } from '../values.ts';
import { Account } from './account.ts';
import { MoneyDeposited, MoneyWithdrawn } from './events.ts';
import { BalanceTooHigh, balanceWith, balanceWithout, InsufficientFunds } from './funds.ts';

const schema = z.object({ accountId: Id, amount: Cents, note: Note.optional() });
const result = z.object({ balance: Balance });

export const Deposit = defineCommand('Deposit', { schema, result, rejects: [BalanceTooHigh] });

export const deposit = Account.handle(Deposit, (account, command, { append }) => {
  const balance = balanceWith(account, command.amount);
  append(MoneyDeposited(command));
  return { balance };
});

export const Withdraw = defineCommand('Withdraw', { schema, result, rejects: [InsufficientFunds] });

export const withdraw = Account.handle(Withdraw, (account, command, { append }) => {
  const balance = balanceWithout(account, command.amount);
  append(MoneyWithdrawn(command));
  return { balance };
});
