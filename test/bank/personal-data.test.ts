import { expect, it } from 'vitest';
import { bank } from '../../apps/bank/service.ts';
import { dump, placesWith, untilErased } from '../libs/personal-data/support.ts';
import { startIssuer } from '../support/issuer.ts';
import { startTestService } from '../support/service.ts';

const ann = {
  customerId: 'ann',
  username: 'ann',
  email: 'Zzannzz@example.com',
  fullName: 'Zzannzz Lee',
};

it('erases a customer’s personal data, frees the address, and keeps the accounts', async () => {
  const node = await startTestService(bank);
  const { api } = node;
  const register = (customer) =>
    api.post('/customers', customer, { 'idempotency-key': customer.username });
  await register(ann);
  await api.post('/accounts', { accountId: 'a', customerId: 'ann', kind: 'checking' });
  const { headers } = await api.post('/accounts/a/deposits', { amount: 7 });
  expect((await api.get('/customers/ann')).body).toEqual(ann);
  const bob = { customerId: 'bob', email: ' zzANNzz@EXAMPLE.com' };
  expect(await register({ ...bob, username: 'bob' })).toMatchObject({
    status: 409,
    body: { code: 'email-taken' },
  });
  expect(placesWith('zzannzz', await dump(node.databaseUrl))).toEqual([]);

  for (let times = 0; times < 2; times++)
    expect((await api.delete('/customers/ann/personal-data')).status).toBe(202);
  await untilErased(node, 'ann');
  expect((await api.get('/customers/ann')).body).toEqual({ ...ann, email: null, fullName: null });
  expect(
    (await api.get('/accounts/a', { 'min-event-position': headers['event-position'] })).body
      .balance,
  ).toBe(7);
  expect((await register({ ...bob, username: 'bobby' })).status).toBe(201);
  const erasures = (await api.get('/feed')).body.filter(
    ({ type }) => type === 'bank.PersonalDataErased.v1',
  );
  expect(erasures.map(({ data }) => data)).toEqual([{ customerId: 'ann' }]);
  expect((await api.delete('/customers/nobody/personal-data')).status).toBe(404);
});

it('lets only the customer erase it', async () => {
  const issuer = await startIssuer();
  const { api } = await startTestService(bank, { env: issuer.env });
  await api.post('/customers', ann, await issuer.as('ann'));
  const eraseAs = async (caller) =>
    (await api.delete('/customers/ann/personal-data', await issuer.as(caller))).status;
  expect([await eraseAs('bob'), await eraseAs('ann')]).toEqual([403, 202]);
});

it.each([
  { email: 'zzannzz' },
  { email: 'zzannzz@a\u0000.b' },
  { fullName: 'zzannzz'.repeat(40) },
  { fullName: ' ' },
])('refuses %j, and does not quote it', async (fields) => {
  const { api } = await startTestService(bank);
  const { status, body } = await api.post('/customers', { username: 'ann', ...fields });
  expect(status).toBe(400);
  expect(JSON.stringify(body)).toContain(Object.keys(fields)[0]);
  expect(JSON.stringify(body)).not.toContain('zzannzz');
});
