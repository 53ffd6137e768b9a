import { trace } from '@opentelemetry/api';
import { expect, it, vi } from 'vitest';
import { Batcher } from '#messaging/internal';
import { OtelSpanFactory } from '#telemetry';
import { until } from '../../support/until.ts';
import { ended, inTrace, named, open, spanNamed, startTraced } from './fixtures/recorder.ts';
import { traceOf } from './fixtures/recorder.ts';

const HANDLED = 'EventProcessor.handle Filled';

it('keeps every span in its own request’s trace while the pool is saturated', async () => {
  const active = new Map();
  const onFilled = (jar) => active.set(jar, trace.getActiveSpan().spanContext().traceId);
  const env = { DATABASE_POOL_SIZE: '2', POOL_TIMEOUT_MS: '30000', HANDLER_TIMEOUT_MS: '40000' };
  const { api, admin, database } = await startTraced({ onFilled }, env);
  const held = [await database.pool.begin(), await database.pool.begin()];
  const jars = Array.from({ length: 24 }, (_, index) => `jar-${index}`);
  // Half run SQL of their own, and half go by group commit.
  const fill = (jar, index) => api.post(`/jars/${jar}/fills`, { note: index % 2 ? 'slow' : '' });
  const answering = Promise.all(jars.map(fill));
  await until(
    () => [...open].filter(({ name }) => name.startsWith('Repository.load')).length === 24,
  );
  expect(database.pool.usage.waiting).toBeGreaterThan(0);
  for (const transaction of held) await transaction.rollBack();
  const answers = await answering;
  await until(() => named(HANDLED).length >= jars.length && open.size === 0);

  const { items } = (await admin.get('/admin/events?limit=100')).body;
  for (const [index, { headers }] of answers.entries()) {
    const id = headers['trace-id'];
    const spans = inTrace(id).filter(({ name }) => !name.startsWith('Updates.emit'));
    expect(spans.map(({ name }) => name).sort()).toEqual([
      'CommandBus.dispatch Fill',
      'CommandBus.handle Fill',
      ...Array(1 + (index % 2)).fill('Database.query'),
      HANDLED,
      'EventStore.append',
      'POST /jars/:jar/fills',
      'Repository.load Jar',
    ]);
    const positions = spans.flatMap(({ attributes }) => attributes['myelin.position'] ?? []);
    expect(positions).toEqual(Array(2).fill(Number(headers['event-position'])));
    expect(items[positions[0] - 1].metadata.traceparent).toContain(id);
    expect(active.get(jars[index])).toBe(id);
  }
});

it('runs a batch in no request’s context, so other instrumentation cannot mix traces', async () => {
  const serve = async (batch) => batch.map(() => trace.getActiveSpan());
  const batcher = new Batcher({ admission: () => () => true, serve });
  const spans = new OtelSpanFactory();
  const ask = () => spans.root('Request').around(() => batcher.submit(1));
  expect(await Promise.all([ask(), ask()])).toEqual([undefined, undefined]);
});

it('ends the trace of a call that resumes a processor, and makes no spans when idle', async () => {
  const { api, admin, database, store } = await startTraced();
  await admin.post('/admin/processors/labels/pause');
  const fill = await api.post('/jars/salt/fills', {});
  const resume = await admin.post('/admin/processors/labels/resume');
  expect(traceOf(await spanNamed(HANDLED))).toBe(fill.headers['trace-id']);
  await until(async () => (await admin.get('/admin/processors/labels')).body.lag === 0);
  await until(() => open.size === 0);

  const before = ended.length;
  const [reads, claims] = [vi.spyOn(database.pool, 'read'), vi.spyOn(database.pool, 'transaction')];
  const beats = vi.spyOn(database.control, 'transaction');
  await until(() => {
    // An idle processor reads the log only when it is told that there may be news.
    store.announce();
    return [reads, claims, beats].every((spy) => spy.mock.calls.length >= 2);
  });
  for (const path of ['/metrics', '/health/ready', '/admin/processors']) await admin.get(path);
  expect([...ended.slice(before), ...open].map(({ name }) => name)).toEqual([]);
  expect(inTrace(resume.headers['trace-id']).map(({ name }) => name)).toEqual([
    'POST /admin/processors/:name/resume',
  ]);
});
