import { expect, it } from 'vitest';
import { bank } from '../../apps/bank/service.ts';
import { startIssuer } from '../support/issuer.ts';
import { startTestService } from '../support/service.ts';

it('gives each caller a customer of its own, whatever characters its subject has', async () => {
  const issuer = await startIssuer();
  const { api } = await startTestService(bank, { env: issuer.env });
  const subjects = [
    'plain-id',
    'auth0|123',
    'auth0_123',
    'u@example.com',
    'ü/\u0000',
    'x'.repeat(255),
  ];
  const ids = [];
  for (const [at, subject] of subjects.entries()) {
    const caller = await issuer.as(subject);
    const { body, headers } = await api.post('/customers', { username: `u${at}` }, caller);
    ids.push(body.customerId);
    const account = await api.post('/accounts', { ...body, kind: 'checking' }, caller);
    const answers = [
      await api.get(headers.location, caller),
      await api.post(`${account.headers.location}/deposits`, { amount: 1 }, caller),
      await api.post('/customers', { username: `again${at}` }, caller),
    ];
    expect(answers.map(({ status }) => status)).toEqual([200, 200, 409]);
  }
  expect(ids[0]).toBe('plain-id');
  expect((await api.get(`/customers/${ids[1]}`, await issuer.as(ids[1]))).status).toBe(403);
});
