import { expect, it } from 'vitest';
import { startIssuer } from '../../support/issuer.ts';
import { startNotes } from './fixtures/notes.ts';

const origin = 'https://app.example.com';
const from = (address) => ({ 'x-forwarded-for': address });

it('sends security headers with every answer, and no CORS headers unless set', async () => {
  const { api, admin } = await startNotes();
  const paths = ['/notes/a', '/nothing', '/notes/%E9', '/docs'];
  for (const { headers } of [
    await admin.get('/health/live'),
    ...(await Promise.all(paths.map((path) => api.get(path, { origin })))),
  ]) {
    expect(headers).toMatchObject({
      'content-security-policy': expect.stringContaining("default-src 'self'"),
      'x-content-type-options': 'nosniff',
      'x-frame-options': 'DENY',
    });
    expect(headers['access-control-allow-origin']).toBeUndefined();
  }
});

it('lets the listed origins call the public API and read its errors', async () => {
  const issuer = await startIssuer();
  const { url, api, admin } = await startNotes({
    env: { ...issuer.env, CORS_ORIGINS: origin, BODY_LIMIT_BYTES: '20' },
  });
  const preflight = await fetch(`${url}/notes/a`, {
    method: 'OPTIONS',
    headers: {
      origin,
      'access-control-request-method': 'PUT',
      'access-control-request-headers': 'authorization',
    },
  });
  expect(preflight.status).toBe(204);
  expect(preflight.headers.get('access-control-allow-methods')).toContain('PUT');
  const ann = { ...(await issuer.as('ann')), origin };
  const answers = [
    await api.get('/notes/a', ann),
    await api.get('/notes/a', { origin }),
    await api.put('/notes/a', { text: 'x'.repeat(20) }, ann),
  ];
  const allowed = ({ status, headers }) => [status, headers['access-control-allow-origin']];
  expect(answers.map(allowed)).toEqual([200, 401, 413].map((status) => [status, origin]));
  expect(answers[0].headers['access-control-expose-headers']).toContain('Event-Position');
  expect(allowed(await api.get('/notes/a', { ...ann, origin: 'https://example.org' }))).toEqual([
    200,
    undefined,
  ]);
  expect(allowed(await admin.get('/health/live', { origin }))).toEqual([200, undefined]);
});

it('limits the rate of a client over all routes, with or without a token', async () => {
  const issuer = await startIssuer();
  const { api, admin } = await startNotes({ env: { ...issuer.env, RATE_LIMIT_PER_MINUTE: '2' } });
  expect([(await api.get('/notes/a')).status, (await api.delete('/notes/a')).status]).toEqual([
    401, 401,
  ]);
  const { status, body, headers } = await api.put('/notes/a', {}, await issuer.as('ann'));
  expect([status, body.code]).toEqual([429, 'rate-limited']);
  expect(Number(headers['retry-after'])).toBeGreaterThan(0);
  expect((await admin.get('/health/live')).status).toBe(200);
});

it.each([
  ['false', [200, 429, 429]],
  ['192.0.2.0/24', [200, 429, 429]],
  ['127.0.0.1', [200, 200, 429]],
])(
  'tells clients apart by X-Forwarded-For only from a trusted proxy (%s)',
  async (TRUST_PROXY, expected) => {
    const { api } = await startNotes({ env: { TRUST_PROXY, RATE_LIMIT_PER_MINUTE: '1' } });
    const statuses = [];
    for (const addresses of ['198.51.100.1', '198.51.100.2', '198.51.100.3, 198.51.100.2']) {
      statuses.push((await api.get('/notes/a', from(addresses))).status);
    }
    expect(statuses).toEqual(expected);
  },
);
