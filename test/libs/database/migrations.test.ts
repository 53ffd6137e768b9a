import { migrate } from '#database/internal';
import { sql } from 'kysely';
import { describe, expect, it } from 'vitest';
import { coreMigrations } from '../../../migrations/core/index.ts';
import { connect, databaseUrl } from './fixtures/database.ts';

const creating = (name, breaking = false) => ({
  name,
  breaking,
  up: (db) => sql`create table ${sql.id(name)} ()`.execute(db),
});
const shop = (...migrations) => [{ name: 'shop', migrations }];
const refusal = (text) => ({ code: 'startup-failed', message: expect.stringContaining(text) });

async function tablesOf({ pool, options }) {
  const text = 'select tablename from pg_tables where schemaname = $1 order by 1';
  return (await pool.read(text, [options.schema])).rows.map(({ tablename }) => tablename);
}

describe('migrate', () => {
  it('applies what is missing, in order, each set with its own history', async () => {
    const database = connect();
    const core = { name: 'core', migrations: [creating('a')] };
    const first = await migrate(database, [core, ...shop(creating('x'))]);
    expect(first).toEqual({ applied: ['core/a', 'shop/x'], newer: [] });
    core.migrations.push(creating('b'));
    expect((await migrate(database, [core, ...shop(creating('x'))])).applied).toEqual(['core/b']);
    expect(await tablesOf(database)).toEqual(['a', 'b', 'migrations', 'x']);
  });

  it.each(['read committed', 'serializable'])(
    'applies each migration once when four nodes start together (%s)',
    async (level) => {
      const url = databaseUrl({ default_transaction_isolation: level, lock_timeout: '1' });
      const { options } = connect({ url });
      const nodes = [1, 2, 3, 4].map(() => connect(options));
      const reports = await Promise.all(nodes.map((node) => migrate(node, [coreMigrations])));
      expect(reports.flatMap(({ applied }) => applied).sort()).toEqual(
        coreMigrations.migrations.map(({ name }) => `core/${name}`),
      );
    },
  );

  it.each([
    ['in SQL', (db) => sql`select 1 / 0`.execute(db), 'division by zero'],
    ['at once', () => JSON.parse(''), 'Unexpected end'],
  ])(
    'undoes and names a migration that fails %s, and keeps those before it',
    async (_, up, cause) => {
      const database = connect();
      const failing = {
        name: 'b',
        up: (db) =>
          creating('b')
            .up(db)
            .then(() => up(db)),
      };
      await expect(migrate(database, shop(creating('a'), failing))).rejects.toMatchObject(
        refusal(`shop/b failed: ${cause}`),
      );
      expect(await tablesOf(database)).toEqual(['a', 'migrations']);
    },
  );

  it('is not bound by the statement timeout', async () => {
    const slow = { name: 'slow', up: (db) => sql`select pg_sleep(0.1)`.execute(db) };
    const report = await migrate(connect({ statementTimeoutMs: 10 }), shop(slow));
    expect(report.applied).toEqual(['shop/slow']);
  });

  it('lets an older release run after a newer migration, unless that is breaking', async () => {
    const database = connect();
    await migrate(database, shop(creating('a'), creating('b')));
    expect(await migrate(database, shop(creating('a')))).toEqual({
      applied: [],
      newer: ['shop/b'],
    });
    await migrate(database, shop(creating('a'), creating('b'), creating('c', true)));
    await expect(migrate(database, shop(creating('a')))).rejects.toMatchObject(
      refusal('breaking migration shop/c'),
    );
  });

  it('only checks when told not to apply', async () => {
    const database = connect();
    const check = () => migrate(database, shop(creating('a')), { apply: false });
    await expect(check()).rejects.toMatchObject(refusal('lacks the migration shop/a'));
    expect(await tablesOf(database)).toEqual([]);
    await migrate(database, shop(creating('a')));
    expect(await check()).toEqual({ applied: [], newer: [] });
  });

  it('refuses two migrations of one name', async () => {
    await expect(migrate(connect(), shop(creating('a'), creating('a')))).rejects.toMatchObject(
      refusal('Two migrations are named shop/a'),
    );
  });

  it('takes any text as the name of a schema', async () => {
    const database = connect({ schema: `My "shop"; '--` });
    await migrate(database, [coreMigrations]);
    expect(await tablesOf(database)).toContain('events');
  });
});
