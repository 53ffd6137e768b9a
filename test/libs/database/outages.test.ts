import { createServer } from 'node:net';
import { once } from 'node:events';
import { describe, expect, it, onTestFinished } from 'vitest';
import { proxyTo } from '../../support/tcp-proxy.ts';
import { until } from '../../support/until.ts';
import { failureOf } from '../messaging/fixtures/gate.ts';
import { backends, connect, databaseUrl, notesIn, terminate } from './fixtures/database.ts';

const INSERT = 'insert into notes values ($1)';
const unavailable = { code: 'unavailable', details: { reason: 'database' } };

async function behindProxy(options = {}) {
  const proxy = await proxyTo(databaseUrl());
  onTestFinished(() => proxy.close());
  const database = connect({ url: proxy.url, ...options });
  return { proxy, database, pool: database.pool, notes: await notesIn(database) };
}

const isCommit = (sent) => sent.includes('\x0bcommit\0');

/** Stands for a pooler or a server: lets a client in, and then sends what `answer` gives. */
async function mockServer({ greeting = Buffer.alloc(0), answer = () => undefined }) {
  const server = createServer((socket) => {
    socket.on('error', () => undefined);
    socket.once('data', () => {
      socket.write(Buffer.concat([packet('R', '\0\0\0\0'), packet('Z', 'I'), greeting]));
      if (greeting.length > 0) socket.end();
      socket.on('data', (sent) => {
        const last = answer(sent);
        if (last) socket.end(last);
      });
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return `postgres://user@127.0.0.1:${server.address().port}/mock`;
}

function packet(kind, body) {
  const bytes = Buffer.from(`${kind}....${body}`);
  bytes.writeInt32BE(bytes.length - 1, 1);
  return bytes;
}

describe('a lost connection', () => {
  it('is outcome-unknown once the commit is on its way', async () => {
    const { proxy, pool, notes } = await behindProxy();
    proxy.cutAfter = isCommit;
    const unknown = { code: 'outcome-unknown' };
    await expect(pool.write(INSERT, ['a'])).rejects.toMatchObject(unknown);
    await expect(pool.transaction((run) => run(INSERT, ['b']))).rejects.toMatchObject(unknown);
    await until(async () => (await notes()).includes('b'));
  });

  it('is outcome-unknown when a pooler says that its server is gone', async () => {
    const begun = Buffer.concat([packet('C', 'BEGIN\0'), packet('Z', 'T')]);
    const crashed = packet('E', 'SFATAL\0C08P01\0Mserver conn crashed?\0\0');
    const url = await mockServer({
      answer: (sent) => isCommit(sent) && Buffer.concat([begun, crashed]),
    });
    await expect(connect({ url }).pool.write(INSERT, ['a'])).rejects.toMatchObject({
      code: 'outcome-unknown',
    });
  });

  it('is only unavailable for a read, and before the commit', async () => {
    const { proxy, pool, notes } = await behindProxy();
    proxy.cutAfter = isCommit;
    await expect(pool.read('select')).rejects.toMatchObject(unavailable);
    proxy.cutAfter = (sent) => sent.includes('insert');
    await expect(pool.transaction((run) => run(INSERT, ['a']))).rejects.toMatchObject(unavailable);
    expect(await notes()).toEqual([]);
  });

  it('does not end the process when it comes with the server’s greeting', async () => {
    const url = await mockServer({ greeting: packet('E', 'SFATAL\0C57P01\0Mstopping\0Rdie\0\0') });
    await expect(connect({ url }).pool.read('select')).rejects.toMatchObject(unavailable);
  });

  it('is survived, whether the backend was idle or in a transaction', async () => {
    const database = connect();
    const { pool } = database;
    const notes = await notesIn(database);
    const transaction = await pool.begin();
    await transaction.query(INSERT, ['lost']);
    await pool.read('select');
    await terminate(database);
    await until(() => pool.usage.idle === 0);
    await expect(transaction.query('select')).rejects.toMatchObject(unavailable);
    await expect(transaction.commit()).rejects.toMatchObject(unavailable);
    await pool.write(INSERT, ['next']);
    expect(await notes()).toEqual(['next']);
    expect(pool.usage).toEqual({ busy: 0, idle: 1, waiting: 0 });
  });

  it('is unavailable when Postgres itself ends the statement', async () => {
    const database = connect({ statementTimeoutMs: 60_000 });
    const failure = failureOf(database.pool.write('select pg_sleep(60)'));
    await until(async () => (await backends(database, `wait_event = 'PgSleep'`)) === 1);
    await terminate(database);
    expect(await failure).toMatchObject(unavailable);
  });
});

describe('timeouts', () => {
  it('end a slow statement', async () => {
    const { pool } = connect({ statementTimeoutMs: 200 });
    await expect(pool.read('select pg_sleep(60)')).rejects.toMatchObject({
      code: 'unavailable',
      details: { reason: 'timeout' },
    });
  });

  it('end the wait for a server that has gone quiet', async () => {
    const { proxy, pool } = await behindProxy({ statementTimeoutMs: 300 });
    await until(() => pool.read('select'));
    proxy.mode = 'swallow';
    await expect(pool.write(INSERT, ['a'])).rejects.toMatchObject({ code: 'outcome-unknown' });
    proxy.mode = 'pass';
    await until(() => pool.read('select'));
  });

  it.each(['refuse', 'swallow'])('end the attempt to connect (%s)', async (mode) => {
    const { proxy, pool } = await behindProxy({ connectTimeoutMs: 100 });
    proxy.mode = mode;
    await expect(pool.write(INSERT, ['a'])).rejects.toMatchObject(unavailable);
  });

  it('end the wait for a full pool, which leaves the control connection free', async () => {
    const { pool, control } = connect({ poolSize: 1, poolTimeoutMs: 500 });
    const holder = await until(() => pool.begin());
    await expect(pool.read('select')).rejects.toMatchObject(unavailable);
    await until(() => control.read('select'));
    await holder.rollBack();
  });

  it('end a silent node’s transaction, but not that of a slow handler', async () => {
    const database = connect({ silenceTimeoutMs: 2000 });
    const notes = await notesIn(database);
    const slow = await database.pool.begin();
    await slow.query(INSERT, ['slow']);
    const silent = await database.pool.begin();
    silent.hurry();
    await silent.query(INSERT, ['silent']);
    await until(async () => (await backends(database, 'true')) === 1);
    await expect(silent.commit()).rejects.toMatchObject({ details: { reason: 'timeout' } });
    await slow.commit();
    expect(await notes()).toEqual(['slow']);
  });
});
