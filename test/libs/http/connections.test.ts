import { expect, it } from 'vitest';
import { headOfPost, sendBare } from '../../support/socket.ts';
import { until } from '../../support/until.ts';
import { gate, startNotes } from './fixtures/notes.ts';

const get = (path, more = '') => `GET ${path} HTTP/1.1\r\nhost: test\r\n${more}\r\n`;

async function countAnswered({ admin }, status) {
  const lines = (await admin.get('/metrics')).body.split('\n');
  return lines
    .filter((line) => line.startsWith('myelin_http_request_duration_seconds_count'))
    .filter((line) => line.includes('server="public"') && line.includes(`status="${status}"`))
    .reduce((sum, line) => sum + Number(line.split('} ')[1]), 0);
}

it('answers what is not HTTP with a problem, on both ports', async () => {
  const { url, adminUrl } = await startNotes();
  const cases = [
    [url, 'hello\r\n\r\n', 400, 'invalid-request'],
    [adminUrl, get('/a b'), 400, 'invalid-request'],
    [url, headOfPost('/notes/a', -1), 400, 'invalid-request'],
    [url, get('/notes/a', `cookie: ${'x'.repeat(17_000)}\r\n`), 431, 'too-large'],
  ];
  for (const [to, text, status, code] of cases) {
    expect(await (await sendBare(to, text)).answer()).toMatchObject({
      status,
      head: expect.stringContaining('application/problem+json'),
      body: { status, code },
    });
  }
});

it('gives up on a request that stops arriving', async () => {
  const { url, stored } = await startNotes({ env: { REQUEST_TIMEOUT_MS: '200' } });
  const stalled = [
    await sendBare(url, 'POST /notes/a HT'),
    await sendBare(url, `${headOfPost('/notes/a', 9)}{}`),
  ];
  for (const connection of stalled) {
    await connection.closed;
    expect((await connection.answer()).status).toBe(408);
  }
  expect(await stored()).toEqual([]);
});

it.each(['keep-alive', 'close'])(
  'lets a client that is still sending read its 413 (%s)',
  async (connection) => {
    const { url } = await startNotes();
    const size = 16 * 2 ** 20;
    const client = await sendBare(
      url,
      headOfPost('/notes/a', size, `connection: ${connection}\r\n`),
    );
    expect((await client.answer()).body).toMatchObject({
      status: 413,
      detail: expect.stringContaining('1048576'),
    });
    const failure = await new Promise((resolve) =>
      client.socket.write(Buffer.alloc(size, ' '), resolve),
    );
    expect(failure ?? undefined).toBeUndefined();
    await client.closed;
  },
);

it('sheds large bodies past its budget, and takes them again once their clients have left', async () => {
  const limit = 32 * 1024;
  const notes = await startNotes({ env: { BODY_LIMIT_BYTES: String(limit) } });
  const large = JSON.stringify({ text: 'x'.repeat(limit - 100) });
  const post = () => notes.api.post('/notes/a', JSON.parse(large));
  const hold = (sent) =>
    Promise.all(
      Array.from({ length: 64 }, () =>
        sendBare(notes.url, headOfPost('/notes/a', limit) + ' '.repeat(sent)),
      ),
    );

  const announced = await hold(1);
  expect((await post()).status).toBe(201);
  const holding = [];
  // A probe that arrives among them may take the place of one, so they come until it is refused.
  await until(async () => {
    holding.push(...(await hold(limit - 1)));
    expect((await post()).body).toMatchObject({
      status: 503,
      details: { reason: 'overload' },
    });
  });
  expect((await notes.api.post('/notes/a', { text: 'small' })).status).toBe(201);
  // Another route has room of its own.
  expect((await notes.put(large)).status).toBe(200);

  for (const { socket } of [...announced, ...holding]) socket.destroy();
  await until(async () => expect(await countAnswered(notes, 499)).toBeGreaterThanOrEqual(64 + 63));
  await until(async () => (await post()).status === 201);
  for (let times = 0; times < 70; times++) expect((await post()).status).toBe(201);
  expect(notes.lines.filter(({ level }) => level >= 40)).toEqual([]);
});

it('counts requests that were pipelined on a connection that has gone', async () => {
  const held = gate();
  const notes = await startNotes({ before: held.wait });
  const { socket } = await sendBare(notes.url, get('/notes/a').repeat(3));
  await until(() => held.waiting === 3);
  socket.destroy();
  await until(async () => expect(await countAnswered(notes, 499)).toBe(3), { timeoutMs: 10_000 });
  held.open();
});

it('finishes the command of a client that has left, and logs its bug all the same', async () => {
  const held = gate();
  const notes = await startNotes({
    async before({ id }) {
      await held.wait();
      if (id === 'bug') throw new Error('A bug.');
    },
  });
  const clients = await Promise.all(
    ['fine', 'bug'].map((id) =>
      sendBare(notes.url, `DELETE /notes/${id} HTTP/1.1\r\nhost: test\r\n\r\n`),
    ),
  );
  await until(() => held.waiting === 2);
  for (const { socket } of clients) socket.destroy();
  await until(async () => expect(await countAnswered(notes, 499)).toBe(2));
  held.open();
  await until(async () =>
    expect(await notes.stored()).toMatchObject([{ payload: { id: 'fine' } }]),
  );
  await until(() => notes.lines.some(({ err }) => err?.message === 'A bug.'));
});
