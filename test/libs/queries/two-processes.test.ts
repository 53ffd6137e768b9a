import { afterAll, beforeAll, expect, it } from 'vitest';
import { clientOf } from '../../support/http.ts';
import { createDatabase, runSql } from '../../support/postgres.ts';
import { startProcess } from '../../support/process.ts';
import { openEvents } from '../../support/streams.ts';
import { until } from '../../support/until.ts';
import { after, range, subscribersOf } from './fixtures/helpers.ts';

// One node takes the commands and projects; the other only serves subscribers and readers.
let database, projector, follower, writes;

beforeAll(async () => {
  database = await createDatabase();
  const start = (PROCESSORS) =>
    startProcess('test/libs/queries/fixtures/main.ts', {
      env: { DATABASE_URL: database.url, PROCESSORS },
    });
  [projector, follower] = await Promise.all([start('all'), start('none')]);
  writes = clientOf(projector.url);
});

afterAll(async () => {
  await Promise.all([projector?.stop(), follower?.stop()]);
  await database.drop();
});

const countsOf = ({ events }) => events.map(({ data }) => data.count);

async function startAndFollow(id) {
  const started = await writes.post('/counters', { id });
  const client = await openEvents(`${follower.url}/counters/${id}`, after(started));
  await until(() => client.events.length === 1);
  return client;
}

it('shows nobody an update that was rolled back', async () => {
  const client = await startAndFollow('rollback');
  const announce = (note) => writes.post('/counters/rollback/announcements', { note });
  expect((await announce('doomed')).status).toBe(500);
  await announce('kept');
  await until(() => client.events.length > 1);
  expect(client.events.slice(1)).toMatchObject([{ name: 'update', data: { note: 'kept' } }]);
});

it('misses no update, and sends no old one, to those who subscribe during writes', async () => {
  const ids = range(1, 12).map((n) => `busy-${n}`);
  const followed = ids.map(async (id) => {
    const started = await writes.post('/counters', { id });
    const clients = [];
    for (const step of range(1, 20)) {
      if (step % 6 === 1)
        clients.push(openEvents(`${follower.url}/counters/${id}`, after(started)));
      await writes.post(`/counters/${id}/counts`, {});
    }
    return Promise.all(clients);
  });
  for (const client of (await Promise.all(followed)).flat()) {
    await until(() => countsOf(client).at(-1) === 20);
    expect(countsOf(client)).toEqual(range(countsOf(client)[0], 20));
  }
});

it('carries updates of over 8 kB to the other node, text intact', async () => {
  const client = await startAndFollow('large');
  const notes = range(1, 3).map(
    (n) => `${n}\n\nevent: forged\r\ndata: "\\u0000'${'é😀'.repeat(5000)}`,
  );
  for (const note of notes) await writes.post('/counters/large/counts', { note });
  await until(() => client.events.length === 4);
  expect(client.events.slice(1).map(({ data }) => data.note)).toEqual(notes);
});

it('drops a client that has stopped reading, and that client alone', async () => {
  await until(async () => (await subscribersOf(follower)) === 0);
  const reading = await startAndFollow('flood');
  const stalled = await openEvents(`${follower.url}/counters/flood`);
  stalled.response.pause();
  const note = 'x'.repeat(10_000);
  let sent = 0;
  // Enough to fill the sockets and then the buffer, at the pace of the client that reads.
  while (sent < 2500) {
    await writes.post('/counters/flood/counts', { note, times: 250 });
    sent += 250;
    await until(() => reading.events.length > sent);
  }
  await until(async () => (await subscribersOf(follower)) === 1);
  stalled.response.resume();
  await stalled.ended;
  expect(stalled.events.length).toBeLessThan(sent);
  expect(countsOf(reading)).toEqual(range(0, sent));
});

it('answers with each write on the other node, whichever segment has its key', async () => {
  const reads = clientOf(follower.url);
  for (const id of range(1, 12).map((n) => `own-${n}`)) {
    await writes.post('/counters', { id });
    const counted = await writes.post(`/counters/${id}/counts`, { times: 3 });
    expect((await reads.get(`/counters/${id}`, after(counted))).body.count).toBe(3);
  }
});

it('catches up after the listening connections have been killed', async () => {
  const client = await startAndFollow('deaf');
  const killed = await runSql(
    database.url,
    `select pg_terminate_backend(pid) from pg_stat_activity
     where datname = current_database() and pid <> pg_backend_pid() and query ~ '^(listen |select pg_notify|$)'`,
  );
  expect(killed.length).toBeGreaterThan(0);
  await writes.post('/counters/deaf/counts', {});
  await until(() => expect(countsOf(client)).toEqual([0, 1]));
});
