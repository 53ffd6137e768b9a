import { PassThrough } from 'node:stream';
import { createGunzip, gzipSync } from 'node:zlib';
import multipart from '@fastify/multipart';
import { validatorCompiler } from 'fastify-type-provider-zod';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { startIssuer } from '../../support/issuer.ts';
import { until } from '../../support/until.ts';
import { Closed, Echo, startNotes, Write } from './fixtures/notes.ts';

it('applies a plugin’s hooks to every route, and keeps its body parsers from those of messages', async () => {
  const { api, put } = await startNotes({
    async http(app) {
      await app.register(multipart);
      app.addContentTypeParser('application/json', { parseAs: 'string' }, async () => ({
        text: 'lax',
      }));
      app.addHook('onSend', async (_, reply) => void reply.header('x-served-by', 'notes'));
      app.post('/plain', ({ body }) => body);
    },
  });
  expect(await api.post('/plain', {})).toMatchObject({
    body: { text: 'lax' },
    headers: { 'x-served-by': 'notes' },
  });
  expect((await api.get('/notes/a')).headers['x-served-by']).toBe('notes');
  expect((await put('{"text":"a","text":"b"}')).status).toBe(400);
  expect((await put(new FormData(), {})).status).toBe(415);
});

it('asks every plain route for a token, unless it is public', async () => {
  const issuer = await startIssuer();
  const { api } = await startNotes({
    env: issuer.env,
    http(app, { contextOf }) {
      const who = (request) => ({ subject: contextOf(request).principal?.subject ?? null });
      app.get('/mine', who);
      app.get('/open', { config: { public: true } }, who);
      app.register(async (inner) => inner.get('/', who), { prefix: '/nested' });
      app.register(async (inner) => {
        inner.addHook(
          'onRoute',
          (route) => void (route.config = { ...route.config, public: true }),
        );
        inner.get('/assets', who);
      });
    },
  });
  const statuses = (headers) =>
    Promise.all(
      ['/mine', '/nested', '/nested/', '/open', '/assets', '/docs/json'].map(
        async (path) => (await api.get(path, headers)).status,
      ),
    );
  expect(await statuses({})).toEqual([401, 401, 401, 200, 200, 200]);
  expect((await api.get('/mine', await issuer.as('u1'))).body).toEqual({ subject: 'u1' });
  const { paths } = (await api.get('/docs/json')).body;
  expect([paths['/mine'].get.security, paths['/open'].get.security]).toEqual([undefined, []]);
});

it('answers a plain route’s failures as problems, and counts it in the metrics', async () => {
  const { api, admin } = await startNotes({
    before({ id }) {
      if (id === 'closed') throw Closed({ since: new Date('2030-01-02'), pages: 7n });
    },
    http(app, { contextOf, metrics }) {
      const asked = metrics.counter('notes_asked', 'Times asked.');
      const body = { type: 'object', required: ['id'], properties: { id: { type: 'string' } } };
      app.post('/write', { schema: { body }, bodyLimit: 50 }, (request) =>
        contextOf(request).send(Write(request.body)),
      );
      app.get('/ask', (request) => (asked.inc(), contextOf(request).query(Echo({ id: 'a' }))));
      app.get('/bug', () =>
        Promise.reject(Object.assign(new Error('Secret.'), { statusCode: 404 })),
      );
      const querystring = z.object({ size: z.coerce.number() });
      app.get('/typed', { schema: { querystring }, validatorCompiler }, ({ query }) => query);
    },
  });
  expect((await api.post('/write', { id: 'closed' })).body).toMatchObject({
    status: 422,
    details: { since: '2030-01-02', pages: '7' },
  });
  expect((await api.post('/write', {})).body).toMatchObject({
    status: 400,
    code: 'invalid-request',
  });
  expect((await api.post('/write', { id: 'a'.repeat(50) })).body.code).toBe('too-large');
  expect((await api.get('/typed?size=x')).status).toBe(400);
  expect((await api.get('/ask')).body).toEqual({ id: 'a' });
  expect(JSON.stringify((await api.get('/bug')).body)).toMatch(/^(?!.*Secret).*internal-error/);
  expect((await api.get('/docs/json')).body.paths['/typed'].get.parameters).toMatchObject([
    { name: 'size' },
  ]);
  await until(async () => {
    expect((await admin.get('/metrics')).body).toMatch(/notes_asked_total\S* 1/);
    expect((await admin.get('/metrics')).body).toContain('route="/ask"');
  });
});

it('reads the body that a hook hands on, and leaves a plugin its statuses and unknown paths', async () => {
  const { api, put } = await startNotes({
    http(app) {
      app.addHook('preParsing', async ({ headers }, _, body) =>
        headers['content-encoding'] ? body.pipe(createGunzip()).pause() : body,
      );
      app.setNotFoundHandler(() => 'The app');
      app.get('/paid', () =>
        Promise.reject(Object.assign(new Error('Pay.'), { statusCode: 402, expose: true })),
      );
      app.get('/closed', () =>
        Promise.reject(Closed({ since: new Date('2030-01-02'), pages: 7n })),
      );
    },
  });
  const zipped = { 'content-type': 'application/json', 'content-encoding': 'gzip' };
  expect((await put(gzipSync('{"text":"a"}'), zipped)).status).toBeLessThan(300);
  expect((await put('{"text":"a"}', zipped)).status).toBe(400);
  expect((await api.get('/elsewhere')).body).toBe('The app');
  expect((await api.get('/paid')).status).toBe(402);
  expect((await api.get('/closed')).body.details).toEqual({ since: '2030-01-02', pages: '7' });
});

it('ends a plain route or a hook that hangs, and lets a stream run on', async () => {
  const stream = new PassThrough();
  stream.write('first, ');
  const { api, url, stop } = await startNotes({
    env: { HANDLER_TIMEOUT_MS: '1000', REQUEST_TIMEOUT_MS: '1000' },
    http(app) {
      const hang = () => new Promise(() => undefined);
      app.all('/hang', hang);
      app.addHook('preHandler', async ({ url }) => url === '/notes/hang' && hang());
      app.get('/stream', () => stream);
    },
  });
  const timeout = { status: 503, body: { details: { reason: 'timeout' } } };
  const streaming = await fetch(`${url}/stream`);
  expect(
    await Promise.all([api.get('/hang'), api.post('/hang', {}), api.put('/notes/hang', {})]),
  ).toMatchObject([timeout, timeout, timeout]);
  stream.end('last');
  expect(await streaming.text()).toBe('first, last');
  await stop();
});

it.each([
  ['took more than 1000 ms', () => new Promise(() => undefined)],
  ['No such key', (app) => void app.register(() => Promise.reject(new Error('No such key.')))],
  ['Did you mean "scope"', (app) => void app.get('/a', { config: { scopes: 'x' } }, () => '')],
  ['has no `policy`', (app) => void app.get('/a', { config: { policy: () => false } }, () => '')],
  [
    'public and need a scope',
    (app) => void app.get('/a', { config: { public: true, scope: 'x' } }, () => ''),
  ],
  ['/notes/:id', (app) => void app.get('/notes/:id', () => '')],
])('does not start with a plugin that fails: %s', async (message, http) => {
  await expect(startNotes({ http, env: { HANDLER_TIMEOUT_MS: '1000' } })).rejects.toThrow(message);
});
