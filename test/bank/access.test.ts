import { expect, it } from 'vitest';
import { bank } from '../../apps/bank/service.ts';
import { clientOf } from '../support/http.ts';
import { startIssuer } from '../support/issuer.ts';
import { startTestService } from '../support/service.ts';
import { until } from '../support/until.ts';

/** Ann, Bob and Eve each have an account named after them. Ann has a card, and has sent Bob money. */
async function threeCustomers() {
  const issuer = await startIssuer();
  const service = await startTestService(bank, { env: issuer.env });
  const people = {};
  for (const name of ['ann', 'bob', 'eve']) {
    const client = (people[name] = clientOf(service.url, await issuer.as(name)));
    await client.post('/customers', { customerId: name, username: name });
    await client.post('/accounts', { accountId: name, customerId: name, kind: 'checking' });
  }
  await people.ann.post('/accounts/ann/deposits', { amount: 100 });
  await people.ann.post('/accounts/ann/cards', { cardId: 'card', limit: 50 });
  const sent = await people.ann.post('/transfers', {
    transferId: 't',
    from: 'ann',
    to: 'bob',
    amount: 10,
  });
  expect(sent.status).toBe(202);
  await until(async () => (await people.ann.get('/accounts/ann')).body.balance === 90);
  await until(async () => (await people.ann.get('/transfers/t')).status === 200);
  return { ...service, ...people };
}

// For each route, a body with which Ann may send it.
const bodies = {
  'POST /customers': { customerId: 'ann', username: 'other' },
  'POST /accounts': { customerId: 'ann', kind: 'savings' },
  'POST /accounts/:accountId/deposits': { amount: 1 },
  'POST /accounts/:accountId/withdrawals': { amount: 1 },
  'PUT /accounts/:accountId/overdraft-limit': { limit: 1, expectedVersion: 1 },
  'POST /accounts/:accountId/cards': { limit: 1 },
  'POST /accounts/:accountId/cards/:cardId/payments': { amount: 1 },
  'POST /transfers': { from: 'ann', to: 'eve', amount: 1 },
};
const ids = { customerId: 'ann', accountId: 'ann', cardId: 'card', transferId: 't' };

it('lets a customer use every route for what is hers, and nobody else any', async () => {
  const { api, admin, ann, bob, eve } = await threeCustomers();
  const { routes } = (await admin.get('/admin/describe')).body;
  expect(routes.length).toBeGreaterThanOrEqual(16);
  const send = async (client, { method, path }) => {
    const url = path.replace(/:(\w+)/g, (_, name) => ids[name]);
    return (await client[method.toLowerCase()](url, bodies[`${method} ${path}`])).status;
  };
  for (const route of routes) {
    expect([await send(api, route), await send(eve, route)], route.path).toEqual([401, 403]);
    const status = await send(route.path.endsWith('/acceptance') ? bob : ann, route);
    expect([200, 201, 202, 409, 422], `${route.method} ${route.path}`).toContain(status);
  }
  const { items } = (await admin.get('/admin/events')).body;
  const eves = items.filter(({ metadata }) => metadata.principal === 'eve');
  expect(eves.map(({ type }) => type)).toEqual(['CustomerRegistered', 'AccountOpened']);
});

it('keeps streams to their owners, and acceptance to the recipient', async () => {
  const { ann, bob, eve } = await threeCustomers();
  const refused = [
    await bob.get('/accounts/ann', { accept: 'text/event-stream' }),
    await bob.get('/accounts/ann/statement', { accept: 'application/x-ndjson' }),
    await eve.get('/transfers/t', { accept: 'text/event-stream' }),
    await ann.post('/transfers/t/acceptance'),
  ];
  expect(refused.map(({ status }) => status)).toEqual([403, 403, 403, 403]);
  expect((await bob.get('/transfers/t')).body.status).toBe('pending');
});

it('lets nobody take over an id that is in use', async () => {
  const { eve } = await threeCustomers();
  const answers = [
    await eve.post('/accounts', { accountId: 'ann', customerId: 'eve', kind: 'checking' }),
    await eve.post('/transfers', { transferId: 't', from: 'eve', to: 'bob', amount: 1 }),
    await eve.get('/accounts/ann'),
    await eve.post('/accounts/eve/cards/card/payments', { amount: 1 }),
    await eve.get('/accounts/eve/cards/card'),
  ];
  expect(answers.map(({ status }) => status)).toEqual([409, 409, 403, 404, 404]);
});
