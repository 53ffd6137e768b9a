import { defineEvent } from '#messaging';
import { describe, expect, it } from 'vitest';
import { accountOpenedV1 } from '../../apps/bank/accounts/events.ts';
import { after, bankWithAccount, verdict } from './fixtures/accounts.ts';

const [deposits, withdrawals] = ['/accounts/a1/deposits', '/accounts/a1/withdrawals'];

describe('customers over HTTP', () => {
  it('registers one, with a generated id and a username that is then taken', async () => {
    const { api } = await bankWithAccount();
    const created = await api.post('/customers', { username: 'Caf\u00e9' });
    const { customerId } = created.body;
    expect(created.status).toBe(201);
    expect(customerId).toMatch(/^[\w-]{1,64}$/);
    expect((await api.get(created.headers.location)).body).toEqual({
      customerId,
      username: 'Caf\u00e9',
      email: null,
      fullName: null,
    });

    const register = async (body) => verdict(await api.post('/customers', body));
    expect(await register({ username: 'CAFE\u0301' })).toBe('409 username-taken');
    expect(await register({ customerId, username: 'other' })).toBe('409 already-exists');
    for (const id of ['', 'a b', 'é', 'x'.repeat(65), 'a\n', 7]) {
      expect(await register({ customerId: id, username: 'free' })).toBe('400 invalid-request');
    }
  });
});

describe('accounts over HTTP', () => {
  it('opens up to ten for a known customer', async () => {
    const { api } = await bankWithAccount();
    const open = (body) => api.post('/accounts', { customerId: 'c1', kind: 'savings', ...body });
    const created = await open();
    const { accountId } = created.body;
    expect(created.headers).toMatchObject({ location: `/accounts/${accountId}`, etag: '"1"' });
    const summary = await api.get(created.headers.location, after(created));
    expect(summary.body).toEqual({
      accountId,
      customerId: 'c1',
      kind: 'savings',
      balance: 0,
      version: 1,
    });

    expect(verdict(await open({ customerId: 'nobody' }))).toBe('404 not-found');
    expect(verdict(await open({ accountId }))).toBe('409 already-exists');
    expect(verdict(await open({ kind: 'gold' }))).toBe('400 invalid-request');
    for (let count = 3; count <= 10; count++) expect(verdict(await open())).toBe('201');
    expect(verdict(await open())).toBe('422 account-limit-reached');
    await api.delete('/accounts/a1');
    expect(verdict(await open())).toBe('201');
  });

  it('moves money, and refuses what it cannot', async () => {
    const { api } = await bankWithAccount();
    expect((await api.post(deposits, { amount: 100 })).body).toEqual({ balance: 100 });
    expect((await api.post(withdrawals, { amount: 30 })).body).toEqual({ balance: 70 });
    const refused = await api.post(withdrawals, { amount: 71 });
    expect(verdict(refused)).toBe('422 insufficient-funds');
    expect(refused.body.details).toEqual({ balance: 70, requested: 71 });

    const deposit = async (body) => verdict(await api.post(deposits, body));
    for (const amount of [0, -1, 1.5, '1', true, null, 2 ** 53]) {
      expect(await deposit({ amount }), String(amount)).toBe('400 invalid-request');
    }
    expect(await deposit({ amount: 1, note: 'x'.repeat(501) })).toBe('400 invalid-request');
    expect(await deposit({ amount: Number.MAX_SAFE_INTEGER })).toBe('422 balance-too-high');
    expect(verdict(await api.post('/accounts/no/deposits', { amount: 1 }))).toBe('404 not-found');

    const top = await api.post(deposits, { amount: Number.MAX_SAFE_INTEGER - 70 });
    const summary = await api.get('/accounts/a1', after(top));
    expect(summary.body).toMatchObject({ balance: Number.MAX_SAFE_INTEGER, version: 4 });
  });

  it('pages the statement, and keeps any note exactly', async () => {
    const { api } = await bankWithAccount();
    for (const accountId of ['a0', 'a2']) {
      await api.post('/accounts', { accountId, customerId: 'c1', kind: 'savings' });
      await api.post(`/accounts/${accountId}/deposits`, { amount: 1, note: 'Of a neighbour' });
    }
    const notes = ['\0', '\ud83d', "'); --", '', '😀'.repeat(500)];
    for (const note of notes)
      expect(verdict(await api.post(deposits, { amount: 2, note }))).toBe('200');
    const last = await api.post(withdrawals, { amount: 3 });
    const page = async (query) =>
      (await api.get(`/accounts/a1/statement?${query}`, after(last))).body;

    const first = await page('limit=3');
    const second = await page(`limit=3&after=${first.next}`);
    expect([...first.items, ...second.items].map(({ note }) => note)).toEqual([...notes, null]);
    expect(second.next).toBeNull();
    expect(second.items.at(-1)).toEqual({
      position: Number(last.headers['event-position']),
      type: 'MoneyWithdrawn',
      amount: -3,
      note: null,
      at: expect.stringMatching(/^\d{4}-.*Z$/),
    });
    expect(verdict(await api.get('/accounts/no/statement'))).toBe('404 not-found');
  });

  it('issues cards, which pay up to their limit', async () => {
    const { api } = await bankWithAccount();
    await api.post(deposits, { amount: 100 });
    const issued = await api.post('/accounts/a1/cards', { limit: 50 });
    const { location } = issued.headers;
    expect([issued.status, location]).toEqual([201, `/accounts/a1/cards/${issued.body.cardId}`]);

    const paid = await api.post(`${location}/payments`, { amount: 40 });
    expect(paid.body).toEqual({ balance: 60 });
    const pay = async (card) => verdict(await api.post(`${card}/payments`, { amount: 11 }));
    expect(await pay(location)).toBe('422 card-limit-exceeded');
    expect(await pay('/accounts/a1/cards/no')).toBe('404 not-found');
    expect((await api.get(location)).body).toMatchObject({ limit: 50, spent: 40 });
    const summary = await api.get('/accounts/a1', after(paid));
    expect([summary.body.balance, summary.headers.etag]).toEqual([60, paid.headers.etag]);
  });

  it('sets an overdraft limit past unseen payments, but not past an unseen limit', async () => {
    const { api } = await bankWithAccount();
    const set = async (limit, expectedVersion, id = 'a1') =>
      verdict(await api.put(`/accounts/${id}/overdraft-limit`, { limit, expectedVersion }));
    await api.post(deposits, { amount: 10 });
    await api.post(withdrawals, { amount: 10 });

    expect(await set(0, 1)).toBe('200');
    expect(await set(50, 3)).toBe('409 conflicting-changes');
    expect(await set(50, 5)).toBe('412 version-mismatch');
    expect(await set(50, 4)).toBe('200');
    expect((await api.post(withdrawals, { amount: 50 })).body).toEqual({ balance: -50 });
    await api.post('/accounts', { accountId: 's1', customerId: 'c1', kind: 'savings' });
    expect(await set(50, 1, 's1')).toBe('422 unsupported-command');
  });

  it('closes an empty account for good', async () => {
    const { api } = await bankWithAccount();
    await api.post(deposits, { amount: 1 });
    expect(verdict(await api.delete('/accounts/a1'))).toBe('422 account-not-empty');
    await api.post(withdrawals, { amount: 1 });
    const closed = await api.delete('/accounts/a1');
    expect(closed.status).toBe(204);

    const later = [
      await api.post(deposits, { amount: 1 }),
      await api.delete('/accounts/a1'),
      await api.post('/accounts', { accountId: 'a1', customerId: 'c1', kind: 'savings' }),
      await api.get('/accounts/a1', after(closed)),
    ];
    expect(later.map(verdict)).toEqual(Array(4).fill('410 deleted'));
  });

  it('holds a command to If-Match', async () => {
    const { api } = await bankWithAccount();
    const deposit = () => api.post(deposits, { amount: 1 }, { 'if-match': '"1"' });
    expect((await deposit()).headers.etag).toBe('"2"');
    const stale = await deposit();
    expect(verdict(stale)).toBe('412 version-mismatch');
    expect(stale.body.details).toEqual({ expected: 1, actual: 2 });
  });

  it('gives a repeat the same status, body, location and position', async () => {
    const { api } = await bankWithAccount();
    const essence = ({ status, body: { traceId, ...body }, headers }) => {
      return [status, body, headers.location, headers.etag, headers['event-position']];
    };
    for (const [path, body, status] of [
      ['/accounts', { customerId: 'c1', kind: 'savings' }, 201],
      [withdrawals, { amount: 1000 }, 422],
    ]) {
      const key = { 'idempotency-key': path };
      const first = await api.post(path, body, key);
      await api.post(deposits, { amount: 600 });
      expect(first.status).toBe(status);
      expect(essence(await api.post(path, body, key))).toEqual(essence(first));
      const reused = await api.post(deposits, { amount: 1 }, key);
      expect(verdict(reused)).toBe('422 idempotency-key-reused');
    }
  });

  it('reads an account that was opened before there were kinds as checking', async () => {
    const { api, store } = await bankWithAccount();
    const OpenedV1 = defineEvent('AccountOpened', {
      schema: accountOpenedV1.from.schema,
      tags: ({ accountId, customerId }) => ({ account: accountId, customer: customerId }),
    });
    await store.append([OpenedV1({ accountId: 'old', customerId: 'c1' })]);

    const set = await api.put('/accounts/old/overdraft-limit', { limit: 5, expectedVersion: 1 });
    expect(set.status).toBe(200);
    const summary = await api.get('/accounts/old', after(set));
    expect(summary.body).toMatchObject({ kind: 'checking', version: 2 });
  });
});
