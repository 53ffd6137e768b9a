import { defineCommand } from '#messaging';
import { z } from 'zod';
import { Balance, Cents, Id, Note } from '../values.ts';
import { Account } from './account.ts';
import { MoneyDeposited, MoneyWithdrawn } from './events.ts';
import { BalanceTooHigh, InsufficientFunds, requireFunds, requireRoom } from './funds.ts';

const schema = z.object({ accountId: Id, amount: Cents, note: Note.optional() });
const result = z.object({ balance: Balance });

export const Deposit = defineCommand('Deposit', { schema, result, rejects: [BalanceTooHigh] });

export const deposit = Account.handle(Deposit, (account, command, { append }) => {
  requireRoom(account, command.amount);
  append(MoneyDeposited(command));
  return { balance: account.balance + command.amount };
});

export const Withdraw = defineCommand('Withdraw', { schema, result, rejects: [InsufficientFunds] });

export const withdraw = Account.handle(Withdraw, (account, command, { append }) => {
  requireFunds(account, command.amount);
  append(MoneyWithdrawn(command));
  return { balance: account.balance - command.amount };
});
