import { randomBytes, randomInt, randomUUID } from 'node:crypto';
import { pause } from '#messaging/internal';
import type { BankClient } from './bank-client.ts';

/** A customer with a funded checking account and a card. */
export interface Customer {
  readonly customerId: string;
  readonly accountId: string;
  /** The account's path. */
  readonly account: string;
}

/** One customer's errand, with another at hand for a transfer. */
export type Visit = (
  bank: BankClient,
  who: { customer: Customer; other: Customer; signal: AbortSignal },
) => Promise<unknown>;

const NOTES = ['Rent', 'Groceries', 'Salary', 'Café', 'Train tickets', 'Refund', undefined];
const idOf = (prefix: string) => `${prefix}-${randomBytes(4).toString('hex')}`;
const cash = () => ({ amount: randomInt(100, 20_000), note: NOTES[randomInt(NOTES.length)] });

/** Registers a customer and opens an account. Undefined if the bank would not. */
export async function enrol(bank: BankClient, prefix = 'account'): Promise<Customer | undefined> {
  const [customerId, accountId] = [idOf('customer'), idOf(prefix)];
  const account = `/accounts/${accountId}`;
  await bank.post('/customers', { customerId, username: customerId });
  const { status } = await bank.post('/accounts', { accountId, customerId, kind: 'checking' });
  if (status !== 201) return undefined;
  await bank.post(`${account}/deposits`, { amount: 1_000_000, note: 'Opening balance' });
  await bank.post(`${account}/cards`, { cardId: 'debit', limit: 200_000 });
  return { customerId, accountId, account };
}

const transfer =
  (acceptWithinMs: number, accepted: boolean): Visit =>
  async (bank, { customer, other, signal }) => {
    const transferId = idOf('transfer');
    const parties = { from: customer.accountId, to: other.accountId };
    await bank.post('/transfers', {
      transferId,
      ...parties,
      amount: cash().amount,
      acceptWithinMs,
    });
    if (!accepted) return;
    await pause(randomInt(200, 2000), signal);
    const { seen } = await bank.post(`/transfers/${transferId}/acceptance`);
    await bank.get(`/transfers/${transferId}`, seen);
  };

const depositAndLook: Visit = async (bank, { customer: { account } }) => {
  const { seen } = await bank.post(`${account}/deposits`, cash());
  await bank.get(account, seen);
};

const depositTwiceWithOneKey: Visit = async (bank, { customer: { account } }) => {
  const [body, key] = [cash(), { 'idempotency-key': randomUUID() }];
  await bank.post(`${account}/deposits`, body, key);
  await bank.post(`${account}/deposits`, body, key);
};

const rush: Visit = (bank, { customer: { account } }) =>
  Promise.all(Array.from({ length: 6 }, () => bank.post(`${account}/deposits`, cash())));

const openAndClose: Visit = async (bank, { customer: { customerId } }) => {
  const accountId = idOf('savings');
  await bank.post('/accounts', { accountId, customerId, kind: 'savings' });
  await bank.send('DELETE', `/accounts/${accountId}`);
};

const watch: Visit = (bank, { customer, signal }) =>
  bank.watch(customer.account, AbortSignal.any([signal, AbortSignal.timeout(20_000)]));

const join: Visit = (bank) => enrol(bank);

const askForTakenName: Visit = (bank, { customer }) =>
  bank.post('/customers', { username: customer.customerId });

const post =
  (path: string, body: () => object): Visit =>
  (bank, { customer }) =>
    bank.post(`${customer.account}/${path}`, body());

const get =
  (path: (customer: Customer) => string, headers?: Record<string, string>): Visit =>
  (bank, { customer }) =>
    bank.get(path(customer), headers);

/** Every kind of visit, with how many of each hundred are of that kind. */
export const visits: readonly (readonly [share: number, visit: Visit])[] = [
  [18, depositAndLook],
  [16, post('withdrawals', cash)],
  [12, post('cards/debit/payments', () => ({ amount: randomInt(100, 3000) }))],
  [10, get(({ account }) => account)],
  [6, get(({ account }) => `${account}/statement?limit=20`)],
  [2, get(({ account }) => `${account}/statement`, { accept: 'application/x-ndjson' })],
  [4, get(({ customerId }) => `/customers/${customerId}/overview`)],
  [7, transfer(60_000, true)],
  [3, transfer(3000, false)],
  [1, transfer(120_000, false)],
  [2, depositTwiceWithOneKey],
  [3, rush],
  [2, openAndClose],
  [2, watch],
  [2, join],
  // These are refused.
  [4, post('withdrawals', () => ({ amount: 5_000_000_000 }))],
  [2, post('cards/debit/payments', () => ({ amount: 300_000 }))],
  [1, post('deposits', () => ({ amount: -5 }))],
  [2, askForTakenName],
  [1, get(() => `/accounts/${idOf('unknown')}`)],
];
