import { defineEvent, limits } from '#messaging';
import { sql } from 'kysely';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { sendBare } from '../../support/socket.ts';
import { until } from '../../support/until.ts';
import { gate, Noted, startNotes } from './fixtures/notes.ts';

const shed = (reason) => ({
  status: 503,
  headers: { 'retry-after': '1' },
  body: { code: 'unavailable', details: { reason } },
});
const range = (length) => Array.from({ length }, (_, index) => String(index));

it('takes a body of exactly the limit and no more, announced or not', async () => {
  const { put } = await startNotes();
  const body = (size) => Buffer.from('{}'.padEnd(size));
  for (const form of [body, (size) => ReadableStream.from([body(size)])]) {
    expect((await put(form(2 ** 20))).status).toBe(200);
    expect((await put(form(2 ** 20 + 1))).body).toMatchObject({ status: 413, code: 'too-large' });
  }
});

it('names the limit that a request has passed, and stores nothing of it', async () => {
  const Tagged = defineEvent('Tagged', {
    schema: z.object({ tags: z.int() }),
    tags: ({ tags }) => ({ t: range(tags) }),
  });
  const extras = {
    events: range(limits.eventsPerAppend).map((id) => Noted({ id })),
    tags: [Tagged({ tags: limits.tagsPerEvent + 1 })],
    allTags: range(200).map(() => Tagged({ tags: 21 })),
  };
  const { api, put, stored } = await startNotes({
    before: ({ id }, { append }) => append(...(extras[id] ?? [])),
  });
  const nested = (levels) => `{"data":${'['.repeat(levels - 1)}${']'.repeat(levels - 1)}}`;
  const cases = [
    [await put(nested(limits.nestingDepth + 1)), 400, limits.nestingDepth],
    [await put(nested(400_000)), 400, limits.nestingDepth],
    [await api.put('/notes/a', { text: 'x'.repeat(limits.eventBytes) }), 413, limits.eventBytes],
    [await api.put('/notes/events'), 413, limits.eventsPerAppend],
    [await api.put('/notes/tags'), 413, limits.tagsPerEvent],
    [await api.put('/notes/allTags'), 413, limits.tagsPerAppend],
    [await api.put(`/notes/${'x'.repeat(limits.tagLength)}`), 413, limits.tagLength],
    [
      await api.put('/notes/a', {}, { 'idempotency-key': 'k'.repeat(256) }),
      400,
      limits.idempotencyKeyLength,
    ],
  ];
  for (const [{ body }, status, limit] of cases) {
    expect(body).toMatchObject({ status, detail: expect.stringContaining(` ${limit}`) });
  }
  expect(await stored()).toEqual([]);
  expect((await put(nested(limits.nestingDepth))).status).toBe(200);
});

it('sheds commands past the number in flight, stays healthy, and recovers', async () => {
  const held = gate();
  const { api, admin, stored } = await startNotes({
    before: held.wait,
    env: { MAX_COMMANDS_IN_FLIGHT: '3' },
  });
  const admitted = range(3).map((id) => api.put(`/notes/${id}`));
  await until(() => held.waiting === 3);
  for (const answer of await Promise.all(range(20).map(() => api.put('/notes/more')))) {
    expect(answer).toMatchObject(shed('overload'));
  }
  expect((await admin.get('/health/ready')).status).toBe(200);
  held.open();
  await Promise.all(admitted);
  expect((await api.put('/notes/later')).status).toBe(200);
  expect(await stored()).toHaveLength(4);
});

it('sheds subscribers past the limit, until one leaves', async () => {
  const { url } = await startNotes({ env: { MAX_SUBSCRIBERS: '1' } });
  const subscribe = () => fetch(`${url}/notes/a`, { headers: { accept: 'text/event-stream' } });
  const first = await subscribe();
  expect([first.status, (await subscribe()).status]).toEqual([200, 503]);
  await first.body.cancel();
  await until(async () => (await subscribe()).status === 200);
});

it('sheds connections past the limit, runs nothing of theirs, and takes more once one closes', async () => {
  const { url, api, stored } = await startNotes({
    env: { MAX_SUBSCRIBERS: '1', MAX_CONNECTIONS: '1' },
  });
  // One connection, one subscriber, and one more that is kept for subscribers of other queries.
  const idle = [await sendBare(url, ''), await sendBare(url, ''), await sendBare(url, '')];
  const shed = await sendBare(url, 'PUT /notes/shed HTTP/1.1\r\nhost: test\r\n\r\n');
  expect(await shed.answer()).toMatchObject({ status: 503, body: { code: 'unavailable' } });
  await shed.closed;
  idle[0].socket.destroy();
  await until(async () => (await api.put('/notes/later')).status === 200);
  expect(await stored()).toHaveLength(1);
});

it('times a handler out, and lets it commit nothing later', async () => {
  const held = gate();
  let units = 0;
  const { api, stored } = await startNotes({
    env: { HANDLER_TIMEOUT_MS: '1000' },
    async before({ id }, context) {
      if (id === 'quick') return;
      context.append?.(Noted({ id }));
      if (id === 'sql') await sql`select`.execute(context.db);
      await held.wait();
      units++;
    },
  });
  for (const answer of await Promise.all([
    api.put('/notes/plain'),
    api.put('/notes/sql'),
    api.get('/notes/query'),
  ])) {
    expect(answer).toMatchObject(shed('timeout'));
  }
  held.open();
  await until(() => units === held.waiting);
  await api.put('/notes/quick');
  expect((await stored()).map(({ payload }) => payload.id)).toEqual(['quick']);
});

it('times a statement out', async () => {
  const { api } = await startNotes({
    env: { STATEMENT_TIMEOUT_MS: '1000', HANDLER_TIMEOUT_MS: '100000' },
    before: (_, { db }) => sql`select pg_sleep(100)`.execute(db),
  });
  expect(await api.put('/notes/a')).toMatchObject({ status: 503, body: { code: 'unavailable' } });
});

it('times out the wait for a connection, and stays ready', async () => {
  const held = gate();
  const { api, admin } = await startNotes({
    env: { DATABASE_POOL_SIZE: '2', POOL_TIMEOUT_MS: '1000', HANDLER_TIMEOUT_MS: '100000' },
    before: (_, { db }) => sql`select`.execute(db).then(held.wait),
  });
  // Two kinds of command, since one cannot take the whole pool.
  const holders = [api.put('/notes/a'), api.delete('/notes/b')];
  await until(() => held.waiting === 2);
  expect(await api.put('/notes/third')).toMatchObject({
    status: 503,
    body: { code: 'unavailable' },
  });
  expect((await admin.get('/health/ready')).status).toBe(200);
  held.open();
  expect((await Promise.all(holders)).map(({ status }) => status)).toEqual([200, 204]);
});
