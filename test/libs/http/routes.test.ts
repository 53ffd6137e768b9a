import { route } from '#http';
import { expect, it } from 'vitest';
import { Closed, Echo, startNotes, Taken, Touch, Write } from './fixtures/notes.ts';

it('answers a command with its result, location and position', async () => {
  const { api } = await startNotes();
  expect(await api.post('/notes/caf%C3%A9%2F1', {})).toMatchObject({
    status: 201,
    body: { id: 'café/1' },
    headers: { location: '/notes/caf%C3%A9%2F1', 'event-position': '1' },
  });
  expect(await api.put('/notes/a', {})).toMatchObject({
    status: 200,
    headers: { 'event-position': '2' },
  });
});

it('sends neither a body nor a content type for a command without a result', async () => {
  const { api } = await startNotes();
  const answers = [await api.post('/notes/a/review'), await api.delete('/notes/a')];
  expect(
    answers.map(({ status, body, headers }) => [
      status,
      body,
      headers['content-type'],
      headers.location,
    ]),
  ).toEqual([
    [202, '', undefined, '/notes/a'],
    [204, '', undefined, undefined],
  ]);
});

it('gives a query string the types of its schema, and names what does not fit', async () => {
  const { api } = await startNotes();
  expect((await api.get('/notes/7?size=5&all=false&tags=1')).body).toEqual({
    id: '7',
    size: 5,
    all: false,
    tags: ['1'],
  });
  for (const query of [
    'size=five',
    'size=',
    'size=1&size=2',
    'size=1.0000000000000001',
    'all=1',
    'sise=5',
    'id=8',
  ]) {
    const { status, body } = await api.get(`/notes/7?${query}`);
    expect([status, body.errors?.[0].path], query).toEqual([400, query.split('=')[0]]);
  }
});

it('lets neither the body nor the query string override the path', async () => {
  const { api, stored } = await startNotes();
  expect((await api.put('/notes/a', { id: 'b' })).body.errors).toEqual([
    { path: 'id', message: 'This is set by the path' },
  ]);
  expect((await api.put('/notes/a?id=b', {})).status).toBe(400);
  expect(await stored()).toEqual([]);
  expect((await api.put('/notes/a', { id: 'a' })).status).toBe(200);
});

it('names a header that it cannot read', async () => {
  const { api } = await startNotes();
  expect((await api.put('/notes/a', {}, { 'if-match': '"1" or "2' })).body.errors[0].path).toBe(
    'If-Match',
  );
  expect((await api.get('/notes/a', { 'min-event-position': '-1' })).body.errors[0].path).toBe(
    'Min-Event-Position',
  );
});

it('sends a rejection as itself, with its details encoded, on a repeat too', async () => {
  const { api } = await startNotes({
    before({ id }) {
      throw id === 'taken' ? Taken() : Closed({ since: new Date('2030-01-02'), pages: 2n ** 60n });
    },
  });
  for (let times = 0; times < 2; times++) {
    const { headers, body } = await api.put('/notes/a', {}, { 'idempotency-key': 'k' });
    expect(headers['content-type']).toMatch(/^application\/problem\+json/);
    expect(body).toEqual({
      title: 'Unprocessable Entity',
      status: 422,
      code: 'closed',
      detail: 'The book is closed.',
      details: { since: '2030-01-02', pages: '1152921504606846976' },
      traceId: headers['trace-id'],
    });
  }
  expect(await api.put('/notes/taken', {})).toMatchObject({ status: 409, body: { code: 'taken' } });
});

it.each([
  [
    'an error with a status of its own',
    Object.assign(new Error('hush'), { statusCode: 404, code: 'E' }),
  ],
  ['a string', 'hush'],
  ['a rejection whose details break their schema', Closed({ since: 'hush' })],
])('reveals only the trace id of %s, and logs it', async (_, thrown) => {
  const { api, lines } = await startNotes({ before: () => Promise.reject(thrown) });
  const { headers, body } = await api.put('/notes/a', {});
  const traceId = headers['trace-id'];
  expect(traceId).toMatch(/^[\da-f]{32}$/);
  expect(body).toEqual({
    title: 'Internal Server Error',
    status: 500,
    code: 'internal-error',
    traceId,
  });
  expect(lines).toContainEqual(
    expect.objectContaining({ msg: 'A request failed.', trace_id: traceId }),
  );
});

it('answers unknown paths with a problem, whatever their body', async () => {
  const { api, admin, put } = await startNotes();
  const answers = [
    await api.get('/nothing'),
    await api.get('/metrics'),
    await admin.get('/admin/nothing'),
    await put('a=b', {}, '/nothing'),
  ];
  expect(answers.map(({ body }) => [body.status, body.code])).toEqual(
    Array(4).fill([404, 'not-found']),
  );
  expect((await admin.get('/admin/nothing', { authorization: '' })).status).toBe(401);
  expect((await api.get('/notes/%E9')).body).toMatchObject({
    status: 400,
    code: 'invalid-request',
  });
});

it.each([
  ['has two routes', route.query('GET /notes/:size', Echo)],
  ['has no field key', route.command('PUT /other/:key', Write)],
  ['key is in neither', route.command('PUT /other/:id', Touch, { creates: '/other/:key' })],
  ['is public', route.command('PUT /other/:id', Touch, { public: true, scope: 'write' })],
])('refuses to start with a route that would misbehave: %s', async (message, wrong) => {
  await expect(startNotes({ routes: [wrong] })).rejects.toMatchObject({
    code: 'invalid-definition',
    message: expect.stringContaining(message),
  });
});
