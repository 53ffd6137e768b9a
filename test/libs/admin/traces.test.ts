import { startTracing } from '#telemetry';
import { createLogger, logSinkOf } from '#telemetry/internal';
import { expect, it, onTestFinished, vi } from 'vitest';
import { Activity } from '../../../libs/admin/activity.ts';
import { clientOf } from '../../support/http.ts';
import { startTestService } from '../../support/service.ts';
import { until } from '../../support/until.ts';
import { pantry } from '../telemetry/fixtures/pantry.ts';

const tracing = await startTracing('test', {}, 10_000_000);
const log = createLogger('test', 'info', { write: () => undefined }, logSinkOf(tracing));

async function start(hooks?) {
  const service = await startTestService(pantry(hooks), { tracing, log });
  const fill = async (note) =>
    (await service.api.post('/jars/salt/fills', { note })).headers['trace-id'];
  return {
    ...service,
    fill,
    read: async (path) => (await service.admin.get(`/admin${path}`)).body,
  };
}

it('leads from a failure in the activity to its trace, with its spans and its log', async () => {
  const { fill, read } = await start();
  const [sound, failed] = [await fill('fine'), await fill('bug <b>')];
  await fill('too much');
  const { requests, commands } = await read('/activity');
  const total = (points, key) => points.reduce((sum, point) => sum + point[key], 0);
  expect([total(requests, 'count'), total(requests, 'failed'), total(commands, 'failed')]).toEqual([
    3, 1, 1,
  ]);
  expect(requests.flatMap(({ failedTraceId }) => failedTraceId ?? [])).toEqual([failed]);
  expect((await read('/traces?name=fills&status=error&minMs=')).items).toMatchObject([
    { traceId: failed, name: 'POST /jars/:jar/fills' },
  ]);

  const { spans, logs } = await read(`/traces/${failed}`);
  expect(spans[0]).toMatchObject({
    parentSpanId: null,
    status: 'error',
    attributes: { 'http.response.status_code': 500 },
  });
  expect(spans[1]).toMatchObject({
    parentSpanId: spans[0].spanId,
    name: 'CommandBus.dispatch Fill',
  });
  expect(logs).toMatchObject([
    {
      level: 'error',
      spanId: spans[0].spanId,
      fields: { err: { message: 'Cannot take bug <b>' } },
    },
  ]);
  await until(async () =>
    expect((await read(`/traces/${sound}`)).spans.map(({ name }) => name)).toContain(
      'EventProcessor.handle Filled',
    ),
  );
});

it('leads from a trace to the later one that links to it, and from a saga to its trace', async () => {
  const { api, admin, fill, read } = await start({
    onFilled: vi.fn().mockRejectedValueOnce(new Error('Down.')),
  });
  const first = await fill('');
  await until(async () => (await read('/processors/labels')).deadLetters === 1);
  expect((await read(`/traces/${first}`)).logs).toMatchObject([{ text: 'An event is parked.' }]);
  await admin.post('/admin/processors/labels/dead-letters/retry', {});
  expect((await read(`/traces/${first}`)).linkedFrom).toMatchObject([
    { name: 'DeadLetters.retry Filled' },
  ]);

  const order = (jar) => api.post(`/jars/${jar}/orders`, { afterMs: 3_600_000 });
  const [ordered] = [await order('rice'), await order('tea')];
  await until(async () => (await read('/sagas')).items.length === 2);
  const { spans } = await read(`/traces/${ordered.headers['trace-id']}`);
  const step = spans.find(({ name }) => name === 'Saga.handle delivery');
  expect((await read(`/sagas?id=${step.attributes['myelin.saga.id']}`)).items).toMatchObject([
    { traceparent: expect.stringContaining(step.spanId) },
  ]);
});

it('asks for the token, and names what is wrong with a question', async () => {
  const { adminUrl, read } = await start();
  for (const path of [
    'traces',
    `traces/${'a'.repeat(32)}`,
    'activity',
    'map',
    'entities/Jar/salt',
  ]) {
    expect((await clientOf(adminUrl).get(`/admin/${path}`)).status).toBe(401);
  }
  expect((await read('/traces?minMs=soon')).errors).toMatchObject([{ path: 'minMs' }]);
  expect((await read(`/traces/${'a'.repeat(32)}`)).code).toBe('not-found');
});

it('lets a printed link in once and for 15 minutes, without giving the admin token away', async () => {
  const { adminUrl, adminToken, consoleLink } = await startTestService({});
  const [link, stale] = [consoleLink(), consoleLink()];
  const trade = (given) => clientOf(adminUrl).post('/sign-in', { code: given.split('=')[1] });
  const statusWith = async (token) =>
    (await clientOf(adminUrl).get('/admin/nodes', { authorization: `Bearer ${token}` })).status;
  expect(await statusWith(link.split('=')[1])).toBe(401);
  const { token } = (await trade(link)).body;
  expect([await statusWith(token), (await trade(link)).status]).toEqual([200, 401]);
  expect(link + token).not.toContain(adminToken);
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 15 * 60_000 + 1 });
  onTestFinished(() => void vi.useRealTimers());
  expect((await trade(stale)).status).toBe(401);
});

it('maps what is defined at once, and what causes what when it has happened', async () => {
  const { api, read } = await start();
  const edges = async (source) =>
    (await read('/map')).edges
      .filter((edge) => edge.source === source)
      .map(({ from, to }) => `${from} > ${to}`);
  expect(await edges('defined')).toEqual(
    expect.arrayContaining([
      'route POST /jars/:jar/fills > command Fill',
      'route GET /jars/:jar > query Look',
      'recurring leap-day > command Tick',
      'event Filled > handlers labels',
      'event Ordered > saga delivery',
    ]),
  );
  expect(await edges('seen')).toEqual([]);
  await api.post('/jars/rice/orders', { afterMs: 1 });
  await until(async () =>
    expect((await edges('seen')).sort()).toEqual([
      'command Fill > event Filled',
      'command Order > event Ordered',
      'saga delivery > command Fill',
    ]),
  );
});

it('estimates a step’s p99 to a fifth, and forgets it after five minutes', () => {
  const activity = new Activity();
  for (let ms = 1; ms <= 1000; ms++)
    activity.record(ms === 1000 ? 60_000 : ms, false, `trace ${ms}`, 1e6);
  const { p99Ms, ...point } = activity.points(1e6).at(-1);
  expect(point).toMatchObject({ count: 1000, slowestTraceId: 'trace 1000' });
  expect(p99Ms >= 990 && p99Ms <= 990 * 1.2).toBe(true);
  expect(
    [295_000, 300_000].map((ms) => activity.points(1e6 + ms).filter(({ count }) => count).length),
  ).toEqual([1, 0]);
});
