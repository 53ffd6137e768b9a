import { expect, it } from 'vitest';
import { clientOf } from '../../support/http.ts';
import { runSql } from '../../support/postgres.ts';
import { freshDatabase, startTestService } from '../../support/service.ts';
import { headOfPost, sendBare } from '../../support/socket.ts';
import { until } from '../../support/until.ts';
import {
  expectWorking,
  follow,
  proxiedDatabase,
  runJars,
  session,
  untilBlocked,
} from './fixtures/checks.ts';
import { jars } from './fixtures/jars.ts';

// A stop that waited for one of these would run into SHUTDOWN_TIMEOUT_MS, and exit with 1.
const patient = {
  HANDLER_TIMEOUT_MS: '100000',
  STATEMENT_TIMEOUT_MS: '100000',
  CONNECT_TIMEOUT_MS: '100000',
  POOL_TIMEOUT_MS: '100000',
};
const clean = { code: 0, signal: null };

it('finishes requests, ends streams, drops idlers, releases claims and exits with 0 on SIGTERM', async () => {
  const DATABASE_URL = await freshDatabase();
  const service = await runJars({ env: { DATABASE_URL, ...patient } });
  const admin = clientOf(service.adminUrl, { authorization: `Bearer ${service.adminToken}` });
  await expectWorking(service, 1);
  const stream = await follow(service);
  const kept = 'GET /nothing HTTP/1.1\r\nhost: test\r\n\r\n';
  const idlers = await Promise.all(
    ['', kept, 'POST /jars/a/co', `${headOfPost('/jars/a/coins', 9)}{}`].map((text) =>
      sendBare(service.url, text),
    ),
  );
  await sendBare(service.adminUrl, 'GET /hea');
  const blocker = await session(DATABASE_URL, 'select pg_advisory_lock(1)');
  const inFlight = service.api.post('/jars/a/coins', { lock: 1 });
  await untilBlocked(DATABASE_URL);

  service.signal('SIGTERM');
  await stream.ended;
  service.signal('SIGINT');
  await Promise.all(idlers.map(({ closed }) => closed));
  expect([
    (await admin.get('/health/ready')).status,
    (await admin.get('/health/live')).status,
  ]).toEqual([503, 200]);
  await blocker.end();
  expect(await inFlight).toMatchObject({ body: { coins: 2 }, headers: { connection: 'close' } });
  expect(await service.exited).toEqual(clean);

  const after = await startTestService(jars, { env: { DATABASE_URL, PROCESSORS: 'none' } });
  const { segments } = (await after.admin.get('/admin/processors/jars')).body;
  expect(segments.map(({ owner }) => owner)).toEqual([null, null, null, null]);
});

it('exits with 0 without waiting for a database that has gone silent', async () => {
  const { proxy } = await proxiedDatabase();
  const service = await runJars({ env: { DATABASE_URL: proxy.url, ...patient } });
  await expectWorking(service, 1);
  proxy.mode = 'swallow';
  expect(await service.stop()).toEqual(clean);
});

it('exits with 1, and says so, when work outlasts SHUTDOWN_TIMEOUT_MS', async () => {
  const DATABASE_URL = await freshDatabase();
  const service = await runJars({ env: { DATABASE_URL, ...patient, SHUTDOWN_TIMEOUT_MS: '200' } });
  const stuck = service.api.post('/jars/a/coins', { lock: 1, hang: true }).catch(() => 'cut');
  const held = `select from pg_locks l join pg_database d on d.oid = l.database
                where datname = current_database() and locktype = 'advisory' and mode = 'ShareLock'`;
  await until(async () => (await runSql(DATABASE_URL, held)).length > 0);
  expect((await service.stop()).code).toBe(1);
  expect(service.output).toContain('Stopping took more than 200 ms.');
  expect(await stuck).toBe('cut');
});

it('exits with 0 on a signal while it waits to migrate', async () => {
  const DATABASE_URL = await freshDatabase();
  await session(DATABASE_URL, `select pg_advisory_lock(hashtext('migrations'), hashtext('jars'))`);
  const service = await runJars({ env: { DATABASE_URL }, waitUntilReady: false });
  await untilBlocked(DATABASE_URL);
  expect(await service.stop()).toEqual(clean);
  expect(service.output).toBe('Stopped before it was ready.\n');
});
