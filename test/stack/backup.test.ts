import { join } from 'node:path';
import { expect, it } from 'vitest';
import { expectWorking } from '../libs/service/fixtures/checks.ts';
import { jars } from '../libs/service/fixtures/jars.ts';
import { temporaryFolder } from '../support/folders.ts';
import { runSql } from '../support/postgres.ts';
import { startTestService } from '../support/service.ts';
import { until } from '../support/until.ts';
import { runProgram, startPostgres } from './fixtures/debian-postgres.ts';

async function dump(url) {
  const file = join(await temporaryFolder(), 'jars.dump');
  await runProgram('pg_dump', ['--format=custom', '--schema=jars', `--file=${file}`, url]);
  return file;
}

const restore = (file, url) =>
  runProgram('pg_restore', [
    '--clean',
    '--if-exists',
    '--single-transaction',
    `--dbname=${url}`,
    file,
  ]);

it('carries on from a dump that was taken under load and restored on another server', async () => {
  const [source, target] = [await startPostgres(), await startPostgres()];
  const service = await startTestService(jars, {
    env: { DATABASE_URL: source, CLAIM_TIMEOUT_MS: '2000' },
  });
  await expectWorking(service, 1);
  let file;
  const write = async () => {
    while (!file) expect((await service.api.post('/jars/a/coins')).status).toBe(200);
  };
  await Promise.all([write(), write(), dump(source).then((made) => (file = made))]);

  await restore(file, target);
  const [{ events, head }] = await runSql(
    target,
    'select count(*)::int as events, max(position)::int as head from jars.events',
  );
  expect(events).toBe(head);
  // One event made the jar, and one coin is added now.
  await expectWorking(await startTestService(jars, { env: { DATABASE_URL: target } }), events);
});

it('forgets what it had cached when a dump is restored under it', async () => {
  const DATABASE_URL = await startPostgres();
  const env = { DATABASE_URL, CLAIM_TIMEOUT_MS: '2000' };
  const [one, two] = [await startTestService(jars, { env }), await startTestService(jars, { env })];
  await expectWorking(one, 1);
  const file = await dump(DATABASE_URL);
  for (const coins of [2, 3, 4]) await expectWorking(one, coins);

  // The restore may lose a deadlock to the running service. It then changes nothing.
  await until(() => restore(file, DATABASE_URL), { timeoutMs: 60_000 });
  // The head passes the place where it was, before the first node looks again.
  for (const coins of [1, 2, 3, 4, 5]) await expectWorking(two, coins, 'b');
  await expectWorking(one, 2);
  await expectWorking(one, 6, 'b');
});
