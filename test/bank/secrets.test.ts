import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, it, onTestFinished } from 'vitest';
import { clientOf } from '../support/http.ts';
import { startIssuer } from '../support/issuer.ts';
import { startProcess } from '../support/process.ts';
import { freshDatabase } from '../support/service.ts';
import { proxyTo } from '../support/tcp-proxy.ts';
import { until } from '../support/until.ts';

it('keeps secrets out of logs, spans, errors, events and its description', async () => {
  // Takes spans, and is a webhook that fails.
  let spans = '';
  const receiver = createServer((request, response) => {
    const isSpans = request.url === '/v1/traces';
    request.on('data', (chunk) => isSpans && (spans += chunk));
    request.on('end', () => response.writeHead(isSpans ? 200 : 500).end('{}'));
  });
  await once(receiver.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void receiver.close());
  const host = `127.0.0.1:${receiver.address().port}`;
  const [issuer, proxy] = [await startIssuer(), await proxyTo(await freshDatabase())];
  onTestFinished(() => proxy.close());
  const service = await startProcess('apps/bank/main.ts', {
    env: {
      ...issuer.env,
      NODE_ENV: 'production',
      LOG_LEVEL: 'trace',
      DATABASE_URL: proxy.url,
      ADMIN_TOKEN: 'hush-admin',
      JWT_JWKS_URL: `${issuer.env.JWT_JWKS_URL}?key=hush-keys`,
      WEBHOOK_URL: `http://me:hush-password@${host}/hush-path?key=hush-query`,
      OTEL_EXPORTER_OTLP_ENDPOINT: `http://${host}`,
      OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
      OTEL_EXPORTER_OTLP_HEADERS: 'key=hush-collector',
    },
  });
  onTestFinished(() => service.stop());
  const token = await issuer.as('ann');
  const ann = clientOf(service.url, token);
  const admin = clientOf(service.adminUrl, { authorization: 'Bearer hush-admin' });

  await ann.post('/customers', { customerId: 'ann', username: 'ann' });
  await ann.post('/accounts', { accountId: 'a', customerId: 'ann', kind: 'checking' });
  await ann.post('/accounts/a/deposits', { amount: 1 });
  const letters = () => admin.get('/admin/processors/notifications/dead-letters');
  await until(async () => (await letters()).body.items.length > 0);
  const answers = [
    await letters(),
    await admin.post('/admin/processors/notifications/dead-letters/retry', {}),
    await admin.get('/admin/describe'),
    await admin.get('/admin/events'),
    await admin.get('/metrics'),
    await admin.get('/admin/events', { authorization: 'Bearer hush-wrong' }),
    await ann.get('/accounts/a?access_token=hush-url', {
      authorization: 'Bearer hush.wrong.token',
    }),
  ];
  proxy.mode = 'refuse';
  proxy.cut();
  answers.push(await ann.get('/accounts/a'), await admin.get('/health/ready'));
  expect(answers.map(({ status }) => status)).toEqual([
    200, 200, 200, 200, 200, 401, 401, 503, 503,
  ]);
  expect((await service.stop()).code).toBe(0);

  expect(spans).toContain('postCloudEvent');
  expect(service.output).toContain('A request could not be answered.');
  const { password } = new URL(proxy.url);
  // A short one, as on a server named by TEST_DATABASE_URL, could turn up by chance.
  const secrets = [
    'hush',
    token.authorization.slice(-40),
    password.length > 15 ? password : `:${password}@`,
  ];
  for (const text of [spans, service.output, JSON.stringify(answers)]) {
    expect(secrets.filter((secret) => text.includes(secret))).toEqual([]);
  }
});
