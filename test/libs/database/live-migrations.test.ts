import { Database, migrate } from '#database/internal';
import { createLogger, silentTelemetry } from '#telemetry/internal';
import { sql } from 'kysely';
import { expect, it, onTestFinished } from 'vitest';
import { runSql } from '../../support/postgres.ts';
import { freshDatabase } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { session } from '../service/fixtures/checks.ts';

const step = (name, text, more = {}) => ({ name, up: (db) => sql.raw(text).execute(db), ...more });
const shop = (...migrations) => [{ name: 'shop', migrations }];
const table = step('table', 'create table items (n integer); insert into items values (1)');
const concurrently = (text) => step('index', text, { transaction: false });
const indexes = (url) =>
  runSql(url, `select indisvalid as valid from pg_index where indrelid = 'shop.items'::regclass`);

function connect(url) {
  const warnings = [];
  const log = createLogger('test', 'warn', {
    write: (line) => warnings.push(JSON.parse(line).msg),
  });
  const database = new Database(
    { url, schema: 'shop', statementTimeoutMs: 20_000 },
    { ...silentTelemetry(), log },
  );
  onTestFinished(() => database.close());
  return Object.assign(database, { warnings });
}

it.each([true, false])(
  'lets reads through while it waits for a long one, and says for whom (transaction: %s)',
  async (transaction) => {
    const url = await freshDatabase();
    const [serving, starting] = [connect(url), connect(url)];
    await migrate(serving, shop(table));
    const dump = await session(url, `set application_name = 'the dump'; begin; table shop.items`);
    const column = step('column', 'alter table items add note text -- not concurrently', {
      transaction,
    });
    const migrating = migrate(starting, shop(table, column));
    await until(() => starting.warnings.length > 0);
    expect(starting.warnings[0]).toMatch(
      new RegExp(
        `shop/column waits for the session with pid ${dump.processID} .*the dump.*lock on items`,
      ),
    );

    for (let read = 0; read < 20; read++) {
      expect((await serving.pool.read('table items')).rows).toEqual([{ n: 1 }]);
    }
    // A node of the release before can start meanwhile.
    expect(await migrate(connect(url), shop(table))).toEqual({ applied: [], newer: [] });
    await dump.query('commit');
    expect((await migrating).applied).toEqual(['shop/column']);
  },
);

it('applies at once a history that was written one release at a time', async () => {
  const history = shop(
    step('enum', `create type mood as enum ('calm'); create table moods (mood mood)`),
    step('value', `alter type mood add value 'glad'; set local search_path = nowhere_else, shop`),
    step('index', `create index on moods (mood) where mood = 'glad'`),
  );
  expect((await migrate(connect(await freshDatabase()), history)).applied).toHaveLength(3);
});

it('applies a migration after the one of a later set that it builds on', async () => {
  const database = connect(await freshDatabase());
  const sets = (after) => [
    { name: 'reports', migrations: [step('view', 'create view report as table items', { after })] },
    ...shop(table),
  ];
  await expect(migrate(database, sets(['shop/tabel']))).rejects.toThrow(
    'reports/view follows shop/tabel, which is unknown',
  );
  await expect(migrate(database, sets(['reports/view']))).rejects.toThrow('follow itself');
  expect((await migrate(database, sets(['shop/table']))).applied).toEqual([
    'shop/table',
    'reports/view',
  ]);
});

it('builds an index concurrently, once, while writes go on and other nodes start', async () => {
  const url = await freshDatabase();
  const serving = connect(url);
  await migrate(serving, shop(table));
  const writer = await session(url, 'begin; insert into shop.items values (2)');
  const nodes = [connect(url), connect(url), connect(url)];
  const history = shop(table, concurrently('create index concurrently by_n on items (n)'));
  const migrating = Promise.all(nodes.map((node) => migrate(node, history)));
  await until(() =>
    nodes.some(({ warnings }) => warnings.some((line) => line.includes(`pid ${writer.processID}`))),
  );
  await serving.pool.write('insert into items values (3)');
  // What a starting node of format version 1 does.
  await runSql(url, `select pg_advisory_xact_lock(hashtext('migrations'), hashtext('shop'))`);
  await writer.query('commit');
  expect((await migrating).flatMap(({ applied }) => applied)).toEqual(['shop/index']);
  expect(await indexes(url)).toEqual([{ valid: true }]);
});

it.each(['', 'if not exists'])('resumes an index build that was cut short (%s)', async (clause) => {
  const url = await freshDatabase();
  const database = connect(url);
  const history = shop(
    table,
    concurrently(`create unique index concurrently ${clause} "By n" on "items" (n)`),
  );
  await migrate(database, shop(table));
  await database.pool.write('insert into items values (1)');
  await expect(migrate(database, history)).rejects.toThrow(
    'shop/index failed: could not create unique index',
  );
  expect(await indexes(url)).toEqual([{ valid: false }]);

  await database.pool.write('delete from items');
  expect((await migrate(database, history)).applied).toEqual(['shop/index']);
  expect(await indexes(url)).toEqual([{ valid: true }]);
});

it('keeps the finished index of a migration that was cut short after it', async () => {
  const url = await freshDatabase();
  const database = connect(url);
  const index = concurrently('create index concurrently by_n on items (n)');
  const dying = {
    ...index,
    up: (db) => index.up(db).then(() => Promise.reject(new Error('Cut.'))),
  };
  await expect(migrate(database, shop(table, dying))).rejects.toThrow('Cut.');
  expect(await migrate(database, shop(table, index))).toEqual({
    applied: ['shop/index'],
    newer: [],
  });
  expect(await indexes(url)).toEqual([{ valid: true }]);
  expect(await runSql(url, 'select from shop.migrations')).toHaveLength(2);
});

it('does not take another index of the same name for its own', async () => {
  const history = shop(
    table,
    step('plain', 'create index by_n on items (n)'),
    concurrently('create unique index concurrently by_n on items (n)'),
  );
  await expect(migrate(connect(await freshDatabase()), history)).rejects.toThrow(
    '"by_n" already exists',
  );
});

it('refuses a migration that leaves a transaction open', async () => {
  const history = shop(table, concurrently('begin'));
  await expect(migrate(connect(await freshDatabase()), history)).rejects.toThrow(
    'not committed it',
  );
});

it('refuses a concurrent index that has no name', async () => {
  const history = shop(table, concurrently('create index concurrently on items (n)'));
  await expect(migrate(connect(await freshDatabase()), history)).rejects.toThrow(
    'Name the index on items',
  );
});
