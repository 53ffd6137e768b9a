import { writeFile } from 'node:fs/promises';
import { expect, it, onTestFinished } from 'vitest';
import { exportedSignals, normaliseChoices } from '../../../libs/telemetry/export-settings.ts';
import { temporaryFolder } from '../../support/folders.ts';
import { clientOf } from '../../support/http.ts';
import { startOtlpReceiver } from '../../support/otlp-receiver.ts';
import { freePort } from '../../support/ports.ts';
import { startProcess } from '../../support/process.ts';
import { freshDatabase } from '../../support/service.ts';
import { until } from '../../support/until.ts';

async function start(env, cwd) {
  const service = await startProcess('test/libs/telemetry/fixtures/main.ts', {
    cwd,
    env: { DATABASE_URL: await freshDatabase(), ...env },
  });
  onTestFinished(() => service.stop());
  const fill = (headers, note) => clientOf(service.url).post('/jars/salt/fills', { note }, headers);
  return { service, fill };
}

it('takes the OTEL variables from .env, and sends what waits when it stops', async () => {
  const [receiver, folder] = [await startOtlpReceiver(), await temporaryFolder()];
  await writeFile(
    `${folder}/.env`,
    `OTEL_EXPORTER_OTLP_ENDPOINT=${receiver.url}
OTEL_EXPORTER_OTLP_PROTOCOL=http/json
OTEL_EXPORTER_OTLP_HEADERS=x-team=kitchen
OTEL_SERVICE_NAME=larder
OTEL_RESOURCE_ATTRIBUTES=deployment.environment.name=test
OTEL_BSP_SCHEDULE_DELAY=600000`,
  );
  const { service, fill } = await start({}, folder);
  const [traceId, parentSpanId] = ['ab'.repeat(16), 'cd'.repeat(8)];
  const sampled = await fill({ traceparent: `00-${traceId}-${parentSpanId}-01` });
  const unsampled = await fill({ traceparent: `00-${'ef'.repeat(16)}-${parentSpanId}-00` });
  const bug = await fill({}, 'bug');
  expect(receiver.requests).toEqual([]);
  expect((await service.stop()).code).toBe(0);

  expect([sampled, unsampled].map((it) => it.headers['trace-id'])).toEqual([
    traceId,
    'ef'.repeat(16),
  ]);
  const traces = new Set(receiver.spans.map((span) => span.traceId));
  expect(traces).toEqual(new Set([traceId, bug.headers['trace-id']]));
  const request = receiver.spans.find(({ name }) => name === 'POST /jars/:jar/fills');
  const resource = { 'service.name': 'larder', 'deployment.environment.name': 'test' };
  expect(request).toMatchObject({ traceId, parentSpanId, resource });
  expect(request.resource).not.toHaveProperty(['process.command_args']);
  expect(receiver.requests).toMatchObject([
    { path: '/v1/traces', headers: { 'x-team': 'kitchen' } },
  ]);
  const line = service.output.split('\n').find((text) => text.includes('Cannot take bug'));
  expect(JSON.parse(line).trace_id).toBe(bug.headers['trace-id']);
});

it('is unaffected by a collector that never answers, and does not wait for it to stop', async () => {
  const receiver = await startOtlpReceiver({ mute: true });
  // Longer than the 30 s after which `stop` kills the process, so only a prompt exit gives 0.
  const patience = { OTEL_EXPORTER_OTLP_TIMEOUT: '600000', OTEL_BSP_EXPORT_TIMEOUT: '600000' };
  const { service, fill } = await start({ OTEL_EXPORTER_OTLP_ENDPOINT: receiver.url, ...patience });
  await fill();
  await until(() => receiver.requests.length > 0);
  expect(receiver.requests[0].headers['content-type']).toBe('application/x-protobuf');
  for (let sent = 0; sent < 10; sent++) expect((await fill()).status).toBeLessThan(300);
  expect(await service.stop()).toEqual({ code: 0, signal: null });
});

it('is unaffected by a collector that refuses connections', async () => {
  const endpoint = `http://127.0.0.1:${await freePort()}`;
  const env = { OTEL_EXPORTER_OTLP_TIMEOUT: '500', OTEL_LOG_LEVEL: 'error' };
  const { service, fill } = await start({ OTEL_EXPORTER_OTLP_ENDPOINT: endpoint, ...env });
  await fill();
  await until(() => service.output.includes('ECONNREFUSED'));
  expect((await fill()).status).toBeLessThan(300);
  expect(await service.stop()).toEqual({ code: 0, signal: null });
});

it('makes neither spans nor trace ids when the SDK is disabled', async () => {
  const receiver = await startOtlpReceiver();
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: receiver.url, OTEL_SDK_DISABLED: 'true' };
  const { service, fill } = await start(env);
  expect((await fill()).headers).not.toHaveProperty('trace-id');
  await service.stop();
  expect(receiver.requests).toEqual([]);
});

const OTLP = 'OTEL_EXPORTER_OTLP';
const endpoint = { [`${OTLP}_ENDPOINT`]: 'http://collector:4318' };

it.each([
  [{}, false],
  [{ [`${OTLP}_ENDPOINT`]: ' ' }, false],
  [{ ...endpoint, OTEL_TRACES_EXPORTER: 'none' }, false],
  [endpoint, true],
  [{ [`${OTLP}_TRACES_ENDPOINT`]: 'collector:4317', [`${OTLP}_PROTOCOL`]: 'grpc' }, true],
  [{ OTEL_TRACES_EXPORTER: 'console' }, true],
  [{ OTEL_TRACES_EXPORTER: 'otlp' }, true],
  [{ OTEL_TRACES_EXPORTER: ' OTLP, Console ' }, true],
  [{ OTEL_TRACES_EXPORTER: '' }, false],
  [{ ...endpoint, OTEL_TRACES_EXPORTER: 'NONE' }, false],
])('with %o, exporting is %s', (given, traces) => {
  const env = { ...given };
  expect(normaliseChoices(env)).toEqual([]);
  expect(exportedSignals(env)).toEqual({ traces, metrics: false, logs: false });
});

it.each([
  [`${OTLP}_ENDPOINT`, 'collector:4318'],
  [`${OTLP}_TRACES_ENDPOINT`, 'http://'],
  [`${OTLP}_LOGS_ENDPOINT`, 'collector'],
])('refuses %s=%s by name', (name, value) => {
  expect(() => exportedSignals({ ...endpoint, [name]: value })).toThrow(`${name} must be`);
});

it('ignores an unknown choice with a warning, as the specification says', () => {
  const env = {
    [`${OTLP}_PROTOCOL`]: 'json',
    OTEL_TRACES_EXPORTER: 'jaeger,OTLP',
    OTEL_TRACES_SAMPLER: 'Always_Off',
  };
  expect(normaliseChoices(env).map((warning) => warning.split(' ')[0])).toEqual([
    'OTEL_TRACES_EXPORTER',
    `${OTLP}_PROTOCOL`,
  ]);
  expect(env).toEqual({ OTEL_TRACES_EXPORTER: 'otlp', OTEL_TRACES_SAMPLER: 'always_off' });
});

it('sends logs and metrics too, when asked to', async () => {
  const receiver = await startOtlpReceiver();
  const { service, fill } = await start({
    [`${OTLP}_ENDPOINT`]: receiver.url,
    [`${OTLP}_PROTOCOL`]: 'HTTP/JSON',
    OTEL_LOGS_EXPORTER: 'OTLP',
    OTEL_METRICS_EXPORTER: 'otlp',
    OTEL_METRIC_EXPORT_INTERVAL: '500',
  });
  await fill();
  const traceId = (await fill({}, 'bug')).headers['trace-id'];
  const sent = (signal, key) =>
    receiver.requests
      .filter(({ path }) => path === `/v1/${signal.toLowerCase()}`)
      .flatMap(({ body }) => JSON.parse(body.toString())[`resource${signal}`])
      .flatMap((resource) => resource[`scope${signal}`].flatMap((scope) => scope[key]));
  const latest = (name) => sent('Metrics', 'metrics').findLast((metric) => metric.name === name);
  await until(() => {
    expect(latest('myelin_events_appended').sum.dataPoints).toMatchObject([{ asDouble: 1 }]);
    expect(latest('myelin_command_duration_seconds').histogram.dataPoints).toMatchObject([
      { count: 1 },
      { count: 1 },
    ]);
    expect(latest('myelin_processor_position').gauge.dataPoints[0].asDouble).toBe(1);
    expect(latest('process_resident_memory_bytes').gauge.dataPoints[0].asDouble).toBeGreaterThan(0);
  });
  expect((await service.stop()).code).toBe(0);
  const failures = sent('Logs', 'logRecords').filter(({ severityNumber }) => severityNumber === 17);
  expect(failures).toMatchObject([{ traceId, body: { stringValue: 'A request failed.' } }]);
  expect(JSON.stringify(failures[0].attributes)).toContain('Cannot take bug');
});

it.each([
  ['in development', {}, true],
  ['in production', { NODE_ENV: 'production', AUTH: 'none' }, false],
  [
    'in production, when asked',
    { NODE_ENV: 'production', AUTH: 'none', TRACE_BUFFER_BYTES: '1000000' },
    true,
  ],
  ['with a collector', { collector: true }, false],
  ['with a collector, when asked', { collector: true, TRACE_BUFFER_BYTES: '1000000' }, true],
  ['with the SDK disabled', { OTEL_SDK_DISABLED: 'true', TRACE_BUFFER_BYTES: '1000000' }, false],
])('keeps traces for the console, or does not, %s', async (_, { collector, ...env }, keeps) => {
  const receiver = await startOtlpReceiver();
  const { service, fill } = await start({
    ...env,
    ...(collector && { [`${OTLP}_ENDPOINT`]: receiver.url }),
  });
  await fill();
  const admin = clientOf(service.adminUrl, { authorization: `Bearer ${service.adminToken}` });
  expect((await admin.get('/admin/traces?name=Fill')).body.items.length).toBe(Number(keeps));
  await service.stop();
  expect(receiver.requests.length > 0).toBe(collector === true);
});
