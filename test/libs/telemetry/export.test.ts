import { writeFile } from 'node:fs/promises';
import { expect, it, onTestFinished } from 'vitest';
import { exportsSpans } from '../../../libs/telemetry/export-settings.ts';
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
])('with %o, exporting is %s', (env, expected) => expect(exportsSpans(env)).toBe(expected));

it.each([
  [`${OTLP}_ENDPOINT`, 'collector:4318'],
  [`${OTLP}_TRACES_ENDPOINT`, 'http://'],
  [`${OTLP}_PROTOCOL`, 'json'],
  ['OTEL_TRACES_EXPORTER', 'jaeger'],
])('refuses %s=%s by name', (name, value) => {
  expect(() => exportsSpans({ ...endpoint, [name]: value })).toThrow(`${name} must be`);
});
