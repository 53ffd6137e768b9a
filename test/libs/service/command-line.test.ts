import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { temporaryFolder } from '../../support/folders.ts';
import { runSql } from '../../support/postgres.ts';
import { freshDatabase, startTestService } from '../../support/service.ts';
import { expectWorking, runJars } from './fixtures/checks.ts';
import { jars } from './fixtures/jars.ts';

async function run(args, env) {
  const child = await runJars({ args, env, waitUntilReady: false });
  return [(await child.exited).code, child.output];
}

it('gives its version and its help without reading a setting', async () => {
  const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
  const env = { PORT: 'wrong' };
  expect(
    await Promise.all([run(['--version'], env), run(['--help'], env), run(['migrat'], env)]),
  ).toEqual([
    [0, `${version}\n`],
    [0, expect.stringMatching(/^Runs the jars service\.[^]*migrate/)],
    [2, expect.stringMatching(/^Unknown arguments: migrat\n/)],
  ]);
});

it('migrates and exits, for a service that may not', async () => {
  const env = { DATABASE_URL: await freshDatabase(), MIGRATE_ON_START: 'false' };
  const production = { ...env, NODE_ENV: 'production', ADMIN_TOKEN: undefined };
  expect(await run(['migrate'], production)).toEqual([
    0,
    expect.stringMatching(/^Applied core\/001.* jars\/001-jars\.\n$/),
  ]);
  expect(await run(['migrate'], production)).toEqual([0, 'The database is up to date.\n']);
  await expectWorking(await startTestService(jars, { env }), 1);
});

it('lists all that production lacks, and does not start', async () => {
  const [code, output] = await run([], { NODE_ENV: 'production', ADMIN_TOKEN: undefined });
  expect(code).toBe(1);
  expect(output).toMatch(/DATABASE_URL: must be set[^]*ADMIN_TOKEN: must be set[^]*AUTH=none/);
});

it('prints one line, without the password, when Postgres refuses it', async () => {
  const DATABASE_URL = Object.assign(new URL(await freshDatabase()), { password: 'hush' }).href;
  expect(await run([], { DATABASE_URL })).toEqual([
    1,
    expect.stringMatching(/^(?!.*hush).*Correct them in DATABASE_URL\.\n$/),
  ]);
});

it('prints the OpenAPI document that it would serve, with no database', async () => {
  const [code, output] = await run(['openapi'], { NODE_ENV: 'production', DATA_DIR: '/dev/null' });
  const { api } = await startTestService(jars);
  expect([code, JSON.parse(output)]).toEqual([0, (await api.get('/docs/json')).body]);
});

it('exports a log and imports it into a new database, and says why when it cannot', async () => {
  const source = await startTestService(jars);
  await expectWorking(source, 1);
  const [from, to] = [source.databaseUrl, await freshDatabase()].map((DATABASE_URL) => ({
    DATABASE_URL,
  }));
  const folder = await temporaryFolder();
  const [file, bad] = [join(folder, 'log.ndjson'), join(folder, 'bad.ndjson')];
  expect(await run(['export', file], to)).toEqual([1, expect.stringContaining('holds no store')]);
  expect(await run(['export', file], from)).toEqual([0, 'Exported 2 events.\n']);
  expect(readdirSync(folder)).toEqual(['log.ndjson']);
  const text = readFileSync(file, 'utf8');

  expect(await run(['import', bad], to)).toEqual([1, expect.stringContaining('no such file')]);
  writeFileSync(bad, `${text}\x1b[2J`);
  expect(await run(['import', bad], to)).toEqual([
    1,
    expect.stringMatching(/^Line 3: \P{Cc}*\nNothing was stored\.\n$/u),
  ]);
  const old = `insert into jars.nodes (id, processors, expires_at) values ('old', '{}', now() + interval '1 hour')`;
  await runSql(to.DATABASE_URL, old);
  expect(await run(['import', file], to)).toEqual([1, expect.stringContaining('the node old')]);
  await runSql(to.DATABASE_URL, 'delete from jars.nodes');
  expect(await run(['import', file], to)).toEqual([
    0,
    expect.stringContaining('Imported 2 events.'),
  ]);
  expect(await run(['export', '-'], to)).toEqual([0, expect.stringContaining(text)]);
});
