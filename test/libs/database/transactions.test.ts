import { isOutage } from '#database/internal';
import { sql } from 'kysely';
import pg from 'pg';
import { describe, expect, it, onTestFinished } from 'vitest';
import { clientConfig } from '../../../libs/database/pool.ts';
import { Transaction } from '../../../libs/database/transaction.ts';
import { failureOf } from '../messaging/fixtures/gate.ts';
import { connect, databaseUrl, notesIn } from './fixtures/database.ts';

const INSERT = 'insert into notes values ($1)';
const unserialisable = { amount: 1n };

describe('a statement on the pool', () => {
  it('commits, and gives bigints as numbers for as long as that is exact', async () => {
    const database = connect();
    const notes = await notesIn(database);
    expect((await database.pool.write(INSERT, ['a'])).rowCount).toBe(1);
    expect(await notes()).toEqual(['a']);
    const { rows } = await database.pool.read('select 7::int8 as a, 9007199254740993 as b');
    expect(rows).toEqual([{ a: 7, b: '9007199254740993' }]);
  });

  it.each([
    ['a parameter that cannot be serialised', INSERT, [unserialisable], /BigInt/],
    ['that and bad SQL', 'insert into nowhere values ($1)', [unserialisable], /BigInt/],
    ['a parameter too many', INSERT, ['a', 'b'], /supplies 2 parameters/],
    ['a broken constraint', INSERT, [null], /not-null/],
  ])('reports %s as the caller’s own fault', async (_, text, values, message) => {
    const database = connect({ poolSize: 1 });
    const notes = await notesIn(database);
    const error = await failureOf(database.pool.write(text, values));
    expect(error.message).toMatch(message);
    expect(isOutage(error)).toBe(false);
    await database.pool.write(INSERT, ['next']);
    expect(await notes()).toEqual(['next']);
  });

  it('reports a constraint that breaks only at the commit', async () => {
    const database = connect();
    await notesIn(database);
    await database.pool.write('create table late (n int unique deferrable initially deferred)');
    await expect(database.pool.write('insert into late values (1), (1)')).rejects.toMatchObject({
      code: '23505',
    });
  });

  it('runs with known settings whatever the server’s, and leaves none behind', async () => {
    const url = databaseUrl({
      default_transaction_isolation: 'serializable',
      synchronous_commit: 'off',
      search_path: 'pg_catalog',
      datestyle: 'German',
    });
    const database = connect({ url, poolSize: 1 });
    const settings = `select current_setting('transaction_isolation') as isolation,
      current_setting('synchronous_commit') as flush, '2030-01-02T03:04:05Z'::timestamptz as time`;
    expect((await database.pool.read(settings)).rows).toEqual([
      { isolation: 'read committed', flush: 'on', time: new Date('2030-01-02T03:04:05Z') },
    ]);
    const outside = await database.pool.read(`commit; show synchronous_commit`);
    expect(outside[1].rows).toEqual([{ synchronous_commit: 'off' }]);
  });

  it('refuses a transaction of Kysely’s own', async () => {
    const { db } = connect();
    await expect(db.transaction().execute((own) => sql`select`.execute(own))).rejects.toThrow(
      /units of work/,
    );
  });
});

describe('a transaction', () => {
  it('rolls back when its work throws', async () => {
    const database = connect();
    const notes = await notesIn(database);
    const failing = database.pool.transaction(async (execute) => {
      await execute(INSERT, ['a']);
      throw new Error('No.');
    });
    await expect(failing).rejects.toThrow('No.');
    expect(await notes()).toEqual([]);
    expect(database.pool.usage.busy).toBe(0);
  });

  it.each([
    ['that the server refused', null],
    ['that could not be sent', unserialisable],
  ])('does not commit after a swallowed statement %s', async (_, value) => {
    const database = connect();
    const notes = await notesIn(database);
    const swallowing = database.pool.transaction(async (execute) => {
      await execute(INSERT, ['a']);
      await execute(INSERT, [value]).catch(() => undefined);
    });
    await expect(swallowing).rejects.toMatchObject({ code: 'transaction-aborted' });
    expect(await notes()).toEqual([]);
  });

  it('runs nothing when BEGIN fails', async () => {
    const notes = await notesIn(connect({ schema: 'public' }));
    // An empty name is a syntax error, so that no part of the opening statement runs.
    const { pool } = connect({ schema: '' });
    const error = await failureOf(pool.transaction((execute) => execute(INSERT, ['a'])));
    expect(error).toMatchObject({ code: 'unavailable', cause: { code: '42601' } });
    expect(await notes()).toEqual([]);
    expect(pool.usage.busy).toBe(0);
  });

  it.each(['begin; select 1 / 0', 'not even sql'])(
    'never says that a lone statement failed if it took effect, after "%s"',
    async (begin) => {
      const database = connect();
      const notes = await notesIn(database);
      const pool = new pg.Pool(clientConfig(database.options));
      onTestFinished(() => pool.end());
      const client = (await pool.connect()).on('error', () => undefined);
      const outcome = await new Transaction(client, { begin, answerTimeoutMs: 0, pulseMs: 1000 })
        .commitWith(`insert into ${database.options.schema}.notes values ($1)`, ['a'])
        .then(
          () => 'stored',
          (error) => error.code,
        );
      const truth = (await notes()).length > 0 ? 'stored' : 'unavailable';
      expect([truth, 'outcome-unknown']).toContain(outcome);
    },
  );

  it('reports a deadlock as a lost race', async () => {
    const { pool } = connect();
    const [one, two] = await Promise.all([pool.begin(0), pool.begin(0)]);
    const lock = (transaction, key) => transaction.query('select pg_advisory_xact_lock($1)', [key]);
    await Promise.all([lock(one, 1), lock(two, 2)]);
    const outcomes = await Promise.allSettled([lock(one, 2), lock(two, 1)]);
    await Promise.all([one.rollBack(), two.rollBack()]);
    expect(outcomes.flatMap(({ reason }) => reason?.code ?? [])).toEqual(['concurrency-conflict']);
  });

  it('takes no statement after its end', async () => {
    const transaction = await connect().pool.begin();
    await transaction.commit();
    await expect(transaction.query('select')).rejects.toThrow(/has ended/);
  });
});
