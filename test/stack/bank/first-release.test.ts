import { cpSync, existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { audit } from '../../bank/chaos/audit.ts';
import { gatherEvidence } from '../../bank/chaos/evidence.ts';
import { BankNode } from '../../bank/chaos/node.ts';
import { Traffic } from '../../bank/chaos/traffic.ts';
import { verify } from '../../bank/fixtures/verify.ts';
import { untilErased } from '../../libs/personal-data/support.ts';
import { builtEntry } from '../../support/built.ts';
import { temporaryFolder } from '../../support/folders.ts';
import { clientOf } from '../../support/http.ts';
import { runSql } from '../../support/postgres.ts';
import { startProcess } from '../../support/process.ts';
import { scratchCopy, succeed } from '../../support/scratch.ts';
import { freshDatabase } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { buildFirstRelease } from './first-release.ts';

let folder, released, today;

beforeAll(async () => {
  folder = await buildFirstRelease();
  released = join(folder, 'dist/apps/bank/main.js');
  today = await builtEntry();
});
afterAll(() => folder && rmSync(folder, { recursive: true, force: true }));

it('serves through a rolling deploy from the first release, a rollback and another deploy', async () => {
  const DATABASE_URL = await freshDatabase();
  const env = { DATABASE_URL, LOG_LEVEL: 'warn' };
  const nodes = [await BankNode.of(released, env), await BankNode.of(released, env)];
  for (const node of nodes) onTestFinished(() => node.kill());
  await Promise.all(nodes.map((node) => node.start()));
  const traffic = new Traffic(
    nodes.map(({ url }) => url),
    4,
  );
  await traffic.open(30_000);
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const clients = [...'abcdefgh'].map((name) => traffic.client(1, name, stop.signal));
  const serveMore = (from = traffic.exchanges.length) =>
    until(() => traffic.exchanges.length > from + 200);

  await serveMore();
  expect(await verify(today, env)).toMatchObject({ code: 0, faults: [] });
  for (const entry of [today, released, today]) {
    for (const node of nodes) {
      await node.replaceWith(entry);
      await serveMore();
      // Both nodes work on segments, whichever releases they are.
      const owners = 'select distinct owner from bank.segments where owner is not null';
      await until(async () => (await runSql(DATABASE_URL, owners)).length === 2);
    }
  }
  expect(await verify(today, env)).toMatchObject({ code: 0, faults: [] });
  stop.abort();
  await Promise.all(clients);

  const evidence = await gatherEvidence(DATABASE_URL, 90_000);
  const findings = Object.entries(audit(evidence, traffic.exchanges));
  expect(findings.filter(([, against]) => against.length > 0)).toEqual([]);
  expect([...traffic.surprises, ...nodes.flatMap(({ crashes }) => crashes)]).toEqual([]);
  expect(evidence.transfers.length).toBeGreaterThan(100);
  expect(nodes.map(({ output }) => output).join('')).not.toMatch(/orphaned|"level":(50|"error")/);

  expect(await verify(today, env)).toMatchObject({ code: 0, faults: [] });
  await runSql(
    DATABASE_URL,
    `update bank.account_summaries set balance = balance + 1 where account_id = 'account-2'`,
  );
  expect(await verify(today, env)).toMatchObject({
    code: 1,
    faults: [{ place: 'projection account-summaries, row "account-2"' }],
  });
});

it('erases personal data beside a node of the first release, which serves that customer too', async () => {
  const env = { DATABASE_URL: await freshDatabase() };
  const nodes = [await startProcess(released, { env }), await startProcess(today, { env })];
  for (const node of nodes) onTestFinished(async () => void (await node.stop()));
  const [old, api] = nodes.map(({ url }) => clientOf(url));
  const ann = { customerId: 'ann', username: 'ann' };
  await api.post('/customers', { ...ann, email: 'ann@example.com' });
  const open = () => old.post('/accounts', { customerId: 'ann', kind: 'checking' });
  expect((await open()).status).toBe(201);

  await api.delete('/customers/ann/personal-data');
  const admin = clientOf(nodes[1].adminUrl, { authorization: `Bearer ${nodes[1].adminToken}` });
  await untilErased({ admin }, 'ann');
  expect((await old.get('/customers/ann')).body).toEqual(ann);
  expect((await open()).status).toBe(201);
});

it('opens the first release’s embedded Postgres, and verifies it while it serves', async () => {
  const env = { DATA_DIR: join(await temporaryFolder(), 'data') };
  const start = async (entry) => {
    const service = await startProcess(entry, { env });
    onTestFinished(async () => void (await service.stop()));
    return service;
  };
  const before = await start(released);
  await clientOf(before.url).post('/customers', { customerId: 'c1', username: 'kept' });
  await before.stop();
  const after = await start(today);
  expect((await clientOf(after.url).get('/customers/c1')).body.username).toBe('kept');
  expect(await verify(today, env)).toMatchObject({ code: 0, checked: { events: 1 } });
});

it('compiles the first release’s bank and generated service, and passes their tests', async () => {
  await succeed('node scripts/new.js parcels && node scripts/new-feature.js parcels vans', {
    cwd: folder,
  });
  const cwd = await scratchCopy();
  for (const path of ['apps/bank', 'migrations/bank', 'apps/parcels', 'migrations/parcels']) {
    rmSync(join(cwd, path), { recursive: true, force: true });
    cpSync(join(folder, path), join(cwd, path), { recursive: true });
  }
  expect(existsSync(join(cwd, 'apps/bank/events.lock.json'))).toBe(false);
  await succeed('npx tsc', { cwd });
  const output = await succeed('npm test -- --reporter=verbose apps/bank apps/parcels', { cwd });
  expect(output).toMatch(/✓ .*apps\/parcels\/vans\/routes\.test\.ts/);
  expect(output).toMatch(/✓ .*apps\/bank\/transfers\/saga\.test\.ts/);
});
