import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { bank } from '../../apps/bank/service.ts';
import { rewards } from '../../apps/rewards/service.ts';
import { builtEntry } from '../support/built.ts';
import { spawnNode, untilPrinted } from '../support/child.ts';
import { temporaryFolder } from '../support/folders.ts';
import { clientOf } from '../support/http.ts';
import { startIssuer } from '../support/issuer.ts';
import { freePort, isPortFree } from '../support/ports.ts';
import { startTestService } from '../support/service.ts';
import { until } from '../support/until.ts';

async function deposit(api, amounts, headers = {}) {
  await api.post('/customers', { customerId: 'c1', username: 'c1' }, headers);
  await api.post('/accounts', { accountId: 'a1', customerId: 'c1', kind: 'checking' }, headers);
  for (const amount of amounts)
    await api.post('/accounts/a1/deposits', { amount, note: 'private' }, headers);
}

it('follows the bank’s feed with a token that has its scope', async () => {
  const issuer = await startIssuer();
  const { api, url } = await startTestService(bank, { env: issuer.env });
  const [customer, reader] = [
    await issuer.as('c1'),
    await issuer.as('rewards', { scope: 'feed:read' }),
  ];
  await deposit(api, [99, 250, 100], customer);
  expect([(await api.get('/feed')).status, (await api.get('/feed', customer)).status]).toEqual([
    401, 403,
  ]);
  expect((await api.get('/feed?limit=1', reader)).body.map(({ data }) => data)).toEqual([
    { accountId: 'a1', amount: 99 },
  ]);

  const env = {
    BANK_FEED_URL: `${url}/feed`,
    BANK_FEED_TOKEN: reader.authorization.slice('Bearer '.length),
  };
  const consumer = await startTestService(rewards, { env });
  await until(async () =>
    expect((await consumer.api.get('/points/a1')).body).toEqual({ accountId: 'a1', points: 3 }),
  );
  expect((await consumer.api.get('/points/a2')).body).toEqual({ accountId: 'a2', points: 0 });
});

it('runs beside the bank with one command, which loads no Kafka client', async () => {
  await builtEntry();
  const [port, adminPort] = await until(async () => {
    const ports = [await freePort(), await freePort()];
    return (await isPortFree(ports[0] + 100)) && (await isPortFree(ports[1] + 100)) && ports;
  });
  const cwd = await temporaryFolder();
  const env = {
    PORT: String(port),
    ADMIN_PORT: String(adminPort),
    DATA_DIR: join(cwd, 'data'),
    NODE_DEBUG: 'esm',
  };
  const both = spawnNode('scripts/start-both.js', { cwd, env });
  onTestFinished(async () => void (await both.stop()));
  await untilPrinted(both, /rewards is ready/);

  await deposit(clientOf(`http://127.0.0.1:${port}`), [1234]);
  await until(async () =>
    expect((await clientOf(`http://127.0.0.1:${port + 100}`).get('/points/a1')).body.points).toBe(
      12,
    ),
  );
  expect(await both.stop()).toEqual({ code: 0, signal: null });
  expect(
    ['node_modules/jose/', 'node_modules/@platformatic/'].map((path) => both.output.includes(path)),
  ).toEqual([true, false]);
}, 120_000);
