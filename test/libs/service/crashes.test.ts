import { startEmbeddedPostgres } from '#database';
import { expect, it, onTestFinished } from 'vitest';
import { temporaryFolder } from '../../support/folders.ts';
import { freePort } from '../../support/ports.ts';
import { freshDatabase, startTestService } from '../../support/service.ts';
import { expectWorking, runJars, session, untilBlocked } from './fixtures/checks.ts';
import { jars } from './fixtures/jars.ts';

it(
  'keeps its data on the embedded Postgres through a restart and kill -9',
  { timeout: 180_000 },
  async () => {
    const options = { cwd: await temporaryFolder(), env: { CLAIM_TIMEOUT_MS: '2000' } };
    const first = await runJars(options);
    await expectWorking(first, 1);
    expect((await first.stop()).code).toBe(0);

    const second = await runJars(options);
    expect((await second.api.post('/jars/a/coins')).body).toEqual({ coins: 2 });
    second.signal('SIGKILL');
    await second.exited;

    const third = await runJars(options);
    await expectWorking(third, 3);
    await third.stop();
  },
);

it('recovers by itself when Postgres crashes and comes back', { timeout: 120_000 }, async () => {
  const place = { dataDir: await temporaryFolder(), port: await freePort() };
  let postgres = await startEmbeddedPostgres(place);
  onTestFinished(() => postgres.stop());
  const service = await startTestService(jars, { env: { DATABASE_URL: postgres.url } });
  await expectWorking(service, 1);
  await postgres.stop('immediate');
  expect((await service.api.post('/jars/a/coins')).status).toBe(503);
  postgres = await startEmbeddedPostgres(place);
  await expectWorking(service, 2);
});

it('writes on while another node is frozen with the lock of the store', async () => {
  const DATABASE_URL = await freshDatabase();
  const env = {
    DATABASE_URL,
    CLAIM_TIMEOUT_MS: '2000',
    STATEMENT_TIMEOUT_MS: '30000',
    HANDLER_TIMEOUT_MS: '30000',
  };
  const frozen = await runJars({ env });
  await expectWorking(frozen, 1);
  const other = await startTestService(jars, { env });
  // The node is frozen while its append waits for the lock, which it is then given.
  const blocker = await session(
    DATABASE_URL,
    'begin; set local search_path = jars; select lock_events()',
  );
  const interrupted = frozen.api.post('/jars/b/coins', { lock: 1 });
  await untilBlocked(DATABASE_URL);
  frozen.signal('SIGSTOP');
  await blocker.query('commit');

  expect((await other.api.post('/jars/a/coins')).body).toEqual({ coins: 2 });
  await expectWorking(other, 3);
  frozen.signal('SIGCONT');
  expect((await interrupted).status).toBe(503);
  await expectWorking(frozen, 1, 'b');
});
