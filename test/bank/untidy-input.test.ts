import { expect, it } from 'vitest';
import { bank } from '../../apps/bank/service.ts';
import { startTestService } from '../support/service.ts';

async function withAccount() {
  const service = await startTestService(bank);
  await service.api.post('/customers', { customerId: 'c', username: 'ann' });
  await service.api.post('/accounts', { accountId: 'a', customerId: 'c', kind: 'checking' });
  const headers = { 'content-type': 'application/json' };
  const deposit = async (body) =>
    (await fetch(`${service.url}/accounts/a/deposits`, { method: 'POST', headers, body })).json();
  return { ...service, deposit };
}

it('names the field of a deposit that is not quite right, and stores nothing', async () => {
  const { deposit, admin } = await withAccount();
  const amounts = [
    'null',
    'true',
    '"5"',
    '[5]',
    '1.5',
    '0',
    '-0',
    '-5',
    '1e400',
    '9007199254740993',
    '1.0000000000000001',
  ];
  const cases = [
    ...amounts.map((amount) => [`{"amount":${amount}}`, 'amount']),
    ['{"amount":5,"amount":500}', 'amount'],
    ['{"amount":5,"notes":"x"}', 'notes'],
    ['{"Amount":5}', 'Amount'],
    ['{"amount":5,"accountId":"b"}', 'accountId'],
    [JSON.stringify({ amount: 5, note: '😀'.repeat(501) }), 'note'],
  ];
  for (const [body, path] of cases) {
    const { status, errors } = await deposit(body);
    expect([status, errors], body).toEqual([
      400,
      expect.arrayContaining([expect.objectContaining({ path })]),
    ]);
  }
  expect((await admin.get('/admin/events')).body.head).toBe(2);
});

it('takes a whole amount however it is written', async () => {
  const { deposit } = await withAccount();
  expect([await deposit('{"amount":5.0}'), await deposit('{"amount":1e2}')]).toEqual([
    { balance: 5 },
    { balance: 105 },
  ]);
});

it('gives a note back exactly as it was sent', async () => {
  const { api } = await withAccount();
  const notes = [
    '😀'.repeat(500),
    'Zoe\u0308 Zoë',
    ' שלום\u00a0你好 ',
    'a\r\nb\0',
    `'); <b>"\\`,
    '\ud83d',
    '',
  ];
  let last;
  for (const note of notes) last = await api.post('/accounts/a/deposits', { amount: 1, note });
  const { body } = await api.get('/accounts/a/statement', {
    'min-event-position': last.headers['event-position'],
  });
  expect(body.items.map(({ note }) => note)).toEqual(notes);
});
