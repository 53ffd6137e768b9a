import { route } from '#http';
import { SignJWT, UnsecuredJWT, decodeJwt } from 'jose';
import { expect, it } from 'vitest';
import { startIssuer } from '../../support/issuer.ts';
import { headOfPost, sendBare } from '../../support/socket.ts';
import { until } from '../../support/until.ts';
import { Echo, gate, startNotes } from './fixtures/notes.ts';

const live = { accept: 'text/event-stream' };

it('refuses every token but a valid one of its issuer, for its audience', async () => {
  const [issuer, stranger] = [await startIssuer(), await startIssuer()];
  const { api, stored } = await startNotes({ env: issuer.env });
  const valid = await issuer.as('ann');
  const claims = decodeJwt(valid.authorization.slice(7));
  const shared = await new SignJWT(claims)
    .setProtectedHeader({ alg: 'HS256', kid: 'only' })
    .sign(Buffer.alloc(32));
  const spoilt = [
    { iss: 'other' },
    { aud: 'other' },
    { exp: 1 },
    { exp: undefined },
    { nbf: 2 ** 32 },
    { sub: undefined },
    { sub: '' },
    { sub: 7 },
  ];
  const refused = [
    {},
    { authorization: 'Basic YTpi' },
    ...['nonsense', shared, new UnsecuredJWT(claims).encode()].map((token) => ({
      authorization: `Bearer ${token}`,
    })),
    await stranger.as('ann'),
    ...(await Promise.all(spoilt.map((one) => issuer.as('ann', one)))),
  ];
  for (const headers of refused) {
    expect(await api.put('/notes/a', {}, headers)).toMatchObject({
      status: 401,
      headers: { 'www-authenticate': 'Bearer' },
      body: { code: 'unauthenticated' },
    });
  }
  expect(await stored()).toEqual([]);
  expect((await api.put('/notes/a', {}, valid)).status).toBe(200);
});

it('refuses a caller before reading its body', async () => {
  const { url } = await startNotes({ env: (await startIssuer()).env });
  expect((await (await sendBare(url, headOfPost('/notes/a', 1000))).answer()).status).toBe(401);
});

it('gives the caller to handlers and events, and takes no metadata from the client but its baggage', async () => {
  const issuer = await startIssuer();
  const seen = [];
  const { api, stored } = await startNotes({
    env: issuer.env,
    before: (_, { principal }) => seen.push(principal),
  });
  const ann = await issuer.as('ann', { scope: 'read write', tenant: 't' });
  const forged = { principal: 'forged', 'x-correlation-id': 'forged', baggage: 'principal=forged' };
  expect((await api.put('/notes/a', { metadata: forged }, ann)).status).toBe(400);
  await api.put('/notes/a', {}, { ...ann, ...forged });
  await api.get('/notes/a', ann);
  const principal = { subject: 'ann', scopes: ['read', 'write'], claims: { tenant: 't' } };
  expect(seen).toMatchObject([principal, principal]);
  const [{ metadata }] = await stored();
  expect(metadata.principal).toBe('ann');
  expect(Object.keys(metadata).filter((key) => metadata[key].includes('forged'))).toEqual([
    'baggage',
  ]);
});

it('holds commands, queries and subscriptions to the scope and the policy', async () => {
  const issuer = await startIssuer();
  const { api, url, stored } = await startNotes({
    env: issuer.env,
    access: { scope: 'notes', policy: async ({ subject }, { id }) => subject === id },
    routes: [route.query('GET /open/:id', Echo, { public: true })],
  });
  const statuses = async (headers) => {
    const stream = await fetch(`${url}/notes/ann`, { headers: { ...headers, ...live } });
    await stream.body.cancel();
    return [
      await api.put('/notes/ann', {}, headers),
      await api.get('/notes/ann', headers),
      stream,
    ].map(({ status }) => status);
  };
  expect(await statuses({})).toEqual([401, 401, 401]);
  expect(await statuses(await issuer.as('ann', { scope: 'notes:read' }))).toEqual([403, 403, 403]);
  expect(await statuses(await issuer.as('bob', { scope: 'notes' }))).toEqual([403, 403, 403]);
  expect(await stored()).toEqual([]);
  expect(await statuses(await issuer.as('ann', { scope: 'more notes' }))).toEqual([200, 200, 200]);
  expect(await statuses(await issuer.as('ann', { scp: ['notes'] }))).toEqual([200, 200, 200]);
  expect((await api.get('/open/a')).status).toBe(200);
});

it('keeps the idempotency keys of callers apart', async () => {
  const issuer = await startIssuer();
  const { api, stored } = await startNotes({ env: issuer.env });
  for (const name of ['ann', 'bob', 'ann']) {
    await api.put('/notes/a', {}, { ...(await issuer.as(name)), 'idempotency-key': 'k' });
  }
  expect((await stored()).map(({ metadata }) => metadata.principal)).toEqual(['ann', 'bob']);
});

it('sheds requests when too many policies are running', async () => {
  const [issuer, held] = [await startIssuer(), gate()];
  const { api } = await startNotes({
    env: { ...issuer.env, MAX_COMMANDS_IN_FLIGHT: '1' },
    access: { policy: () => held.wait().then(() => true) },
  });
  const ann = await issuer.as('ann');
  const first = api.get('/notes/a', ann);
  await until(() => held.waiting === 1);
  expect((await api.get('/notes/a', ann)).body.details).toEqual({ reason: 'overload' });
  held.open();
  expect([(await first).status, (await api.get('/notes/a', ann)).status]).toEqual([200, 200]);
});

it('answers 503 while the keys cannot be fetched, without logging their password', async () => {
  const issuer = await startIssuer();
  const JWT_JWKS_URL = issuer.env.JWT_JWKS_URL.replace('//', '//me:hush%21@');
  const { api, lines } = await startNotes({ env: { ...issuer.env, JWT_JWKS_URL } });
  const ann = await issuer.as('ann');
  issuer.status = 500;
  expect(await api.get('/notes/a', ann)).toMatchObject({
    status: 503,
    headers: { 'retry-after': '1' },
  });
  issuer.status = 200;
  expect((await api.get('/notes/a', ann)).status).toBe(200);
  expect(issuer.askedWith).toBe(`Basic ${btoa('me:hush!')}`);
  expect(JSON.stringify(lines)).toContain('keys');
  expect(JSON.stringify(lines)).not.toContain('hush');
});
