import { once } from 'node:events';
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import pg from 'pg';
import { expect, it, onTestFinished } from 'vitest';
import { clientOf } from '../../support/http.ts';
import { startOtlpReceiver } from '../../support/otlp-receiver.ts';
import { runSql } from '../../support/postgres.ts';
import { startProcess } from '../../support/process.ts';
import { freshDatabase } from '../../support/service.ts';
import { until } from '../../support/until.ts';

const register = createRequire(import.meta.url).resolve(
  '@opentelemetry/auto-instrumentations-node/register',
);
const [traceId, callerId] = ['ab'.repeat(16), 'cd'.repeat(8)];

async function start(entry, env) {
  const [receiver, DATABASE_URL, calls] = [await startOtlpReceiver(), await freshDatabase(), []];
  const hook = createServer(
    (request, response) => calls.push(request.headersDistinct) && response.end(),
  );
  await once(hook.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void hook.close().closeAllConnections());
  const service = await startProcess(`test/libs/telemetry/fixtures/${entry}.ts`, {
    env: {
      DATABASE_URL,
      OTEL_EXPORTER_OTLP_ENDPOINT: receiver.url,
      OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
      OTEL_BSP_SCHEDULE_DELAY: '100',
      // The others ask the metadata addresses of clouds.
      OTEL_NODE_RESOURCE_DETECTORS: 'env,host',
      ...env,
    },
  });
  onTestFinished(() => service.stop());
  const fill = (headers, note = `http://127.0.0.1:${hook.address().port}/`) =>
    clientOf(service.url).post('/jars/salt/fills', { note }, headers);
  return { service, receiver, calls, fill, DATABASE_URL };
}

it.each([
  ['http', 'instrumented', { OTEL_NODE_ENABLED_INSTRUMENTATIONS: 'http' }],
  ['undici', 'instrumented', { OTEL_NODE_ENABLED_INSTRUMENTATIONS: 'undici' }],
  ['pg', 'instrumented', { OTEL_NODE_ENABLED_INSTRUMENTATIONS: 'pg' }],
  ['http, pg and all others', 'instrumented', {}],
  ['http, pg and all others, preloaded', 'main', { NODE_OPTIONS: `--import ${register}` }],
])('makes one trace of a request, and none while idle, with %s', async (names, entry, env) => {
  const { service, receiver, calls, fill, DATABASE_URL } = await start(entry, env);
  const readyAt = Date.now() - 1;
  await fill({
    traceparent: `00-${traceId}-${callerId}-01`,
    tracestate: 'k=v',
    baggage: 'tenant=north',
  });
  const named = (pattern) => receiver.spans.filter(({ name }) => pattern.test(name));
  await until(() => named(/^EventProcessor.handle/).length > 0);
  // Two heartbeats, with all the polls between them.
  const beats = new Set();
  await until(
    async () =>
      beats.add(
        String(
          (await runSql(DATABASE_URL, 'select expires_at::text from pantry.nodes'))[0].expires_at,
        ),
      ).size > 2,
  );
  await clientOf(service.adminUrl).get('/metrics');
  const bug = (await fill({}, 'bug')).headers['trace-id'];
  await until(() => named(/^POST/).length === 2);
  expect((await service.stop()).code).toBe(0);

  const spans = receiver.spans.filter((span) => Number(span.startTimeUnixNano) / 1e6 >= readyAt);
  expect(
    spans.filter((span) => ![traceId, bug].includes(span.traceId)).map(({ name }) => name),
  ).toEqual([]);
  expect(new Set(spans.map(({ resource }) => resource['service.name']))).toEqual(
    new Set(['pantry']),
  );
  const ids = [callerId, undefined, ...spans.map(({ spanId }) => spanId)];
  expect(spans.filter(({ parentSpanId }) => !ids.includes(parentSpanId))).toEqual([]);
  const servers = spans.filter(({ kind }) => kind === 2);
  expect(servers).toMatchObject([
    {
      name: 'POST /jars/:jar/fills',
      parentSpanId: callerId,
      attributes: { 'http.route': '/jars/:jar/fills' },
    },
    { name: 'POST /jars/:jar/fills', status: { code: 2 }, events: [{ name: 'exception' }] },
  ]);
  expect('url.path' in servers[0].attributes).toBe(names.includes('http'));
  expect(
    spans.filter(({ attributes }) => attributes['db.query.text'] === 'select 1'),
  ).toMatchObject([
    {
      name: expect.stringMatching(names.includes('pg') ? /^pg\.query/ : /^Database/),
      parentSpanId: named(/^EventProcessor.handle/)[0].spanId,
    },
  ]);
  const [call, ...others] = named(/^GET/);
  expect(others).toEqual([]);
  expect(calls).toMatchObject([
    {
      traceparent: [`00-${traceId}-${call.spanId}-01`],
      tracestate: ['k=v'],
      baggage: ['tenant=north'],
    },
  ]);
  expect(service.output).not.toMatch(/duplicate registration/i);
});

it('sends the spans of a request that ends after SIGTERM, from a preloaded SDK', async () => {
  const { service, receiver, fill, DATABASE_URL } = await start('main', {
    NODE_OPTIONS: `--import ${register}`,
  });
  const blocker = new pg.Client(DATABASE_URL);
  await blocker.connect();
  await blocker.query('begin; set local search_path = pantry; select lock_events()');
  const filling = fill({}, '');
  await until(() => receiver.spans.some(({ name }) => name === 'Repository.load Jar'));
  const stopping = service.stop();
  await until(() => service.output.includes('Stopping.'));
  await blocker.end();
  expect([(await filling).status, (await stopping).code]).toEqual([204, 0]);
  expect(receiver.spans.map(({ name }) => name)).toContain('POST /jars/:jar/fills');
});

it('reads and writes the headers that OTEL_PROPAGATORS names, and no others', async () => {
  const { calls, fill } = await start('main', { OTEL_PROPAGATORS: 'B3' });
  const answer = await fill({ b3: `${traceId}-${callerId}-1`, baggage: 'tenant=north' });
  expect(answer.headers['trace-id']).toBe(traceId);
  const [{ b3, traceparent, baggage }] = await until(() => calls.length > 0 && calls);
  expect([b3, traceparent, baggage]).toEqual([
    [expect.stringContaining(traceId)],
    undefined,
    undefined,
  ]);
});
