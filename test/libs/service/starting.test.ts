import { expect, it } from 'vitest';
import { freePort, isPortFree } from '../../support/ports.ts';
import { runSql } from '../../support/postgres.ts';
import { freshDatabase, startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { expectWorking, proxiedDatabase } from './fixtures/checks.ts';
import { firstMigration, jars } from './fixtures/jars.ts';

async function refusalOf(env, definition = jars) {
  const error = await startTestService(definition, { env }).then(
    () => undefined,
    (thrown) => thrown,
  );
  expect(error?.code).toBe('startup-failed');
  return error.message;
}

const changed = (url, parts) => Object.assign(new URL(url), parts).href;

it('says in one line what to do about a database that it cannot use', async () => {
  const { direct, proxy } = await proxiedDatabase();
  proxy.mode = 'swallow';
  const unreachable =
    /^Postgres at \S+ cannot be reached \(.+\)\. Start it, or correct DATABASE_URL\.$/;
  const cases = [
    [
      changed(direct, { password: 'hush' }),
      /^Postgres at \S+ refused the user or the password\. Correct them in DATABASE_URL\.$/,
    ],
    [
      changed(direct, { pathname: 'missing' }),
      /^Postgres at \S+ has no such database\. Create it, or correct DATABASE_URL\.$/,
    ],
    [changed(direct, { port: await freePort() }), unreachable],
  ];
  for (const [DATABASE_URL, line] of cases) expect(await refusalOf({ DATABASE_URL })).toMatch(line);
  expect(await refusalOf({ DATABASE_URL: proxy.url, CONNECT_TIMEOUT_MS: '100' })).toMatch(
    unreachable,
  );
});

it.each([
  ['PORT', 'ADMIN_PORT'],
  ['ADMIN_PORT', 'PORT'],
])('says what to do about a busy %s, and leaves nothing open', async (busy, free) => {
  const { port } = new URL((await startTestService({})).url);
  const env = {
    DATABASE_URL: await freshDatabase(),
    [busy]: port,
    [free]: String(await freePort()),
  };
  expect(await refusalOf(env)).toBe(
    `Port ${port} is in use. Stop what is using it, or set ${busy} to another.`,
  );
  expect(await isPortFree(Number(env[free]))).toBe(true);
  const connections = `select from pg_stat_activity where datname = current_database() and application_name like 'myelin%'`;
  await until(async () => (await runSql(env.DATABASE_URL, connections)).length === 0);
});

const newerRelease = (breaking) => ({
  ...jars,
  migrations: [
    {
      name: 'jars',
      migrations: [
        firstMigration,
        {
          name: '002-more',
          breaking,
          up: (db) => db.schema.alterTable('jars').addColumn('label', 'text').execute(),
        },
      ],
    },
  ],
});

it('runs beside a newer release that has migrated the database', async () => {
  const env = { DATABASE_URL: await freshDatabase() };
  const old = await startTestService(jars, { env });
  await expectWorking(old, 1);
  await expectWorking(await startTestService(newerRelease(false), { env }), 2);
  await expectWorking(old, 3);
  await expectWorking(await startTestService(jars, { env }), 4);
});

it('refuses a database that has a breaking migration of a newer release', async () => {
  const { databaseUrl } = await startTestService(newerRelease(true));
  expect(await refusalOf({ DATABASE_URL: databaseUrl })).toMatch(
    /breaking migration jars\/002-more/,
  );
});

it('refuses to serve an unmigrated database when it may not migrate', async () => {
  expect(await refusalOf({ MIGRATE_ON_START: 'false' })).toMatch(/Run migrate first/);
});

it('keeps two services of one process and one database apart', async () => {
  const env = { DATABASE_URL: await freshDatabase() };
  const [one, two] = await Promise.all(
    [jars, { ...jars, name: 'more-jars' }].map((definition) =>
      startTestService(definition, { env }),
    ),
  );
  await expectWorking(one, 1);
  await expectWorking(one, 2);
  await expectWorking(two, 1);
  const tables = `select distinct table_schema as name from information_schema.tables
                  where table_schema not in ('pg_catalog', 'information_schema') order by 1`;
  expect(await runSql(env.DATABASE_URL, tables)).toEqual([{ name: 'jars' }, { name: 'more_jars' }]);
  const added = async ({ admin }) =>
    /^myelin_events_appended_total\{.*CoinAdded.*\} (\d+)/m.exec(
      (await admin.get('/metrics')).body,
    )?.[1];
  expect([await added(one), await added(two)]).toEqual(['2', '1']);
  await one.stop();
  await expectWorking(two, 2);
});
