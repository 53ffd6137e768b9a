import { randomBytes } from 'node:crypto';
import { Database, migrate } from '#database/internal';
import { defineEvent } from '#messaging';
import { defineProjection } from '#processors';
import { silentTelemetry } from '#telemetry/internal';
import { expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import { coreMigrations } from '../../../migrations/core/index.ts';
import { functions, tablePrivileges } from '../../../migrations/core/privileges.ts';
import { runSql } from '../../support/postgres.ts';
import { freshDatabase, startTestService } from '../../support/service.ts';
import { expectWorking } from './fixtures/checks.ts';
import { jars } from './fixtures/jars.ts';

/** A database of the first six core migrations, and a role that is given `grants` before the rest. */
async function withRole(grants) {
  const role = `role_${randomBytes(6).toString('hex')}`;
  await runSql(process.env.TEST_DATABASE_URL, `create role ${role} login password 'secret'`);
  onTestFinished(() => void runSql(process.env.TEST_DATABASE_URL, `drop role ${role}`));
  const owner = await freshDatabase();
  const database = new Database({ url: owner, schema: 'jars' }, silentTelemetry());
  await migrate(database, [
    { name: 'core', migrations: coreMigrations.migrations.slice(0, 6) },
    ...jars.migrations,
  ]);
  await runSql(owner, grants.replaceAll('ROLE', role));
  await migrate(database, [coreMigrations]);
  await database.close();
  const DATABASE_URL = Object.assign(new URL(owner), { username: role, password: 'secret' }).href;
  return {
    role,
    owner,
    start: (service = jars) => startTestService(service, { env: { DATABASE_URL } }),
  };
}

const TABLES =
  'grant usage on schema jars to ROLE; grant all on all tables in schema jars to ROLE;';
const ALL = `${TABLES} grant usage on all sequences in schema jars to ROLE;`;

it('serves with the grants that were enough before the new tables came', async () => {
  await expectWorking(await (await withRole(ALL)).start(), 1);
});

it.each([
  [TABLES, 'GRANT USAGE ON SEQUENCE jars.epochs TO ROLE;'],
  [
    `${ALL} revoke update, delete on jars.dead_letters from ROLE`,
    'GRANT UPDATE, DELETE ON TABLE jars.dead_letters TO ROLE;',
  ],
  [
    `${ALL} revoke execute on all functions in schema jars from public`,
    'GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA jars TO ROLE;',
  ],
])(
  'names in one line the grant that is missing, and starts once that is run (%#)',
  async (grants, missing) => {
    const { role, owner, start } = await withRole(grants);
    const grant = missing.replace('ROLE', role);
    await expect(start()).rejects.toMatchObject({
      code: 'startup-failed',
      message: `The user in DATABASE_URL lacks privileges. As their owner, run: ${grant}`,
    });
    await runSql(owner, grant);
    await expectWorking(await start(), 1);
  },
);

it('asks for DELETE on a projection’s table only if it deletes rows', async () => {
  const { start } = await withRole(`${ALL} revoke delete on jars.jars from ROLE`);
  await expectWorking(await start(), 1);
  const options = { schema: z.object({ jar: z.string() }), tags: ({ jar }) => ({ jar }) };
  const deleting = defineProjection('jars', {
    table: 'jars',
    row: options.schema,
    tag: 'jar',
    key: 'jar',
  })
    .createdBy(defineEvent('JarMade', options), () => ({}))
    .deletedBy(defineEvent('JarBroken', options));
  await expect(start({ ...jars, features: [{ processors: [deleting] }] })).rejects.toThrow(
    'GRANT DELETE ON TABLE jars.jars',
  );
});

it('names a schema that the role may not use', async () => {
  await expect((await withRole('select')).start()).rejects.toThrow(
    'permission denied for schema jars. Grant that',
  );
});

it('says that a read-only database is one', async () => {
  const url = new URL(await freshDatabase());
  url.searchParams.set('options', '-c default_transaction_read_only=on');
  await expect(startTestService(jars, { env: { DATABASE_URL: url.href } })).rejects.toThrow(
    'The database is read-only',
  );
});

it('checks every table and function of the core', async () => {
  const { databaseUrl } = await startTestService({});
  const namesOf = async (text) => (await runSql(databaseUrl, text)).map(({ name }) => name).sort();
  expect(
    await namesOf(`select tablename as name from pg_tables where schemaname = 'test'`),
  ).toEqual([...Object.keys(tablePrivileges), 'migrations'].sort());
  expect(
    await namesOf(`select proname as name from pg_proc where pronamespace = 'test'::regnamespace`),
  ).toEqual(functions.toSorted());
});
