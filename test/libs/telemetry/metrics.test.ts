import { readFileSync } from 'node:fs';
import { expect, it, onTestFinished, vi } from 'vitest';
import { Metrics } from '#telemetry/internal';
import { ROOT } from '../../support/child.ts';
import { freshDatabase } from '../../support/service.ts';
import { proxyTo } from '../../support/tcp-proxy.ts';
import { until } from '../../support/until.ts';
import { Look } from './fixtures/pantry.ts';
import { startTraced } from './fixtures/recorder.ts';
import { samplesOf } from './fixtures/samples.ts';

const REQUESTS = 'myelin_http_request_duration_seconds';
const scrape = async ({ admin }) => (await admin.get('/metrics')).body;
const total = (...query) => samplesOf(...query).reduce((sum, { value }) => sum + value, 0);

it('counts requests and messages by outcome, with a trace as the exemplar', async () => {
  const service = await startTraced();
  const answers = [];
  for (const note of ['', '', 'too much', 'bug']) {
    answers.push(await service.api.post('/jars/salt/fills', { note }));
  }
  await service.api.get('/jars/salt');
  await until(async () => {
    const text = await scrape(service);
    const count = (name, labels) => total(text, `myelin_${name}_count`, labels);
    const outcomes = ['success', 'refused', 'failed'];
    expect(outcomes.map((outcome) => count('command_duration_seconds', { outcome }))).toEqual([
      2, 1, 1,
    ]);
    expect(count('http_request_duration_seconds', { route: '/jars/:jar/fills' })).toBe(4);
    expect(count('query_duration_seconds', { query: 'Look', outcome: 'success' })).toBe(1);
    expect(count('event_duration_seconds', { processor: 'labels', event: 'Filled' })).toBe(2);
    expect(count('entity_load_duration_seconds', { source: 'events' })).toBe(1);
    expect(count('entity_load_duration_seconds', { source: 'cache' })).toBe(3);
    expect(count('append_duration_seconds')).toBe(2);
    expect(total(text, 'myelin_events_appended_total', { event: 'Filled' })).toBe(2);
    const exemplars = samplesOf(text, `${REQUESTS}_bucket`, { status: '500' });
    expect(exemplars.flatMap(({ exemplar }) => exemplar ?? [])).toEqual([
      answers[3].headers['trace-id'],
    ]);
  });
});

it('reports lag, segments, dead letters, sagas, deadlines, subscribers and the pool', async () => {
  const service = await startTraced({ onFilled: () => Promise.reject(new Error('Down.')) });
  const { api, admin, queries } = service;
  const labels = { processor: 'labels' };
  await api.post('/jars/salt/fills', {});
  await api.post('/jars/rice/orders', { afterMs: 3_600_000 });
  await queries.subscribe(Look({ jar: 'salt' }));
  await until(async () => {
    const text = await scrape(service);
    expect(total(text, 'myelin_dead_letters', labels)).toBe(1);
    expect(total(text, 'myelin_dead_letter_age_seconds', labels)).toBeGreaterThan(0);
    expect(total(text, 'myelin_processor_segments_owned', labels)).toBe(4);
    expect(total(text, 'myelin_processor_position', labels)).toBe(2);
    expect(total(text, 'myelin_sagas_running', { saga: 'delivery' })).toBe(1);
    expect(total(text, 'myelin_scheduled_messages', { state: 'waiting' })).toBe(1);
    expect(total(text, 'myelin_subscribers')).toBe(1);
    expect(total(text, 'myelin_pool_connections')).toBeGreaterThan(0);
  });
  await admin.post('/admin/processors/labels/pause');
  for (const jar of ['a', 'b', 'c']) await api.post(`/jars/${jar}/fills`, {});
  const text = await scrape(service);
  expect(total(text, 'myelin_processor_paused', labels)).toBe(1);
  expect(total(text, 'myelin_processor_lag_events', labels)).toBe(3);
  expect(total(text, 'myelin_processor_lag_seconds', labels)).toBeGreaterThan(0);
});

it('gains no label from what clients send', async () => {
  const service = await startTraced();
  for (const url of [service.url, service.adminUrl]) {
    for (const method of ['GET', 'POST', 'PATCH', 'PURGE', 'OPTIONS']) {
      for (const path of [
        '/junk',
        '/jars/junk?junk',
        '/jars/junk/fills',
        '/docs/junk',
        '/%junk',
        '/admin/processors/junk',
      ]) {
        await (await fetch(url + path, { method, headers: { accept: 'junk/junk' } })).text();
      }
    }
  }
  await service.admin.get('/admin/processors/junk');
  await service.api.post('/jars/junk/fills', { note: 'junk' });
  const text = await scrape(service);
  expect(total(text, `${REQUESTS}_count`, { route: 'other', method: 'other' })).toBeGreaterThan(20);
  expect(text).not.toMatch(/junk|PURGE/);
});

it('tells a stream from a plain request to the same route', async () => {
  const service = await startTraced();
  await service.api.get('/jars/salt');
  const headers = { accept: 'text/event-stream' };
  await (await fetch(`${service.url}/jars/salt`, { headers })).body.cancel();
  await until(async () => {
    const counts = samplesOf(await scrape(service), `${REQUESTS}_count`, { route: '/jars/:jar' });
    expect(counts.map(({ labels, value }) => `${labels.streamed} ${value}`)).toEqual([
      'false 1',
      'true 1',
    ]);
  });
});

it.each(['refuse', 'swallow'])(
  'answers, without stale gauges, when the database does %s',
  async (mode) => {
    const proxy = await proxyTo(await freshDatabase());
    onTestFinished(() => proxy.close());
    const service = await startTraced({}, { DATABASE_URL: proxy.url });
    const hasLag = async () =>
      samplesOf(await scrape(service), 'myelin_processor_lag_events').length > 0;
    await until(hasLag);
    proxy.mode = mode;
    if (mode === 'refuse') proxy.cut();
    const text = await scrape(service);
    expect(text).not.toMatch(/^myelin_(processor_lag|sagas_running|scheduled_messages|orphans)/m);
    expect(total(text, 'myelin_metrics_collectors_failing')).toBe(4);
    expect(total(text, 'myelin_pool_size')).toBe(10);
    proxy.mode = 'pass';
    proxy.cut();
    await until(hasLag);
  },
);

it('runs one collection for scrapes that overlap', async () => {
  const [metrics, collect] = [new Metrics('test'), vi.fn()];
  metrics.beforeScrape([], collect);
  await Promise.all([metrics.scrape(), metrics.scrape()]);
  await metrics.scrape();
  expect(collect).toHaveBeenCalledTimes(2);
});

it('writes OpenMetrics in which every sample belongs to its family, and comes once', async () => {
  const service = await startTraced();
  service.telemetry.metrics.includeProcess();
  await service.api.post('/jars/salt/fills', {});
  await scrape(service);
  const { headers, body: text } = await service.admin.get('/metrics');
  expect(headers['content-type']).toContain('application/openmetrics-text; version=1.0.0');
  expect(text).toMatch(/[^\n]\n# EOF\n$/);
  const suffixes = { counter: ['_total'], gauge: [''], histogram: ['_bucket', '_sum', '_count'] };
  const families = [...text.matchAll(/^# TYPE (\w+) (\w+)$/gm)];
  expect(
    families.map(([, name]) => name).filter((name) => /_(total|count|sum)$/.test(name)),
  ).toEqual([]);
  const names = families.flatMap(([, name, type]) => suffixes[type].map((end) => name + end));
  const samples = samplesOf(text);
  expect(
    samples.filter(({ name, labels }) => !names.includes(name) || labels.service !== 'test'),
  ).toEqual([]);
  expect(new Set(samples.map(({ name, labels }) => name + JSON.stringify(labels))).size).toBe(
    samples.length,
  );
  expect(names).toEqual(
    expect.arrayContaining(['process_cpu_seconds_total', 'nodejs_heap_size_used_bytes']),
  );
});

it('has the metrics that docs/reference/metrics.md lists, with their types and labels', async () => {
  const { registry } = (await startTraced()).telemetry.metrics;
  const actual = registry
    .getMetricsAsArray()
    .map(({ name, type, labelNames }) =>
      [name + (type === 'counter' ? '_total' : ''), type, ...labelNames].join(' '),
    );
  const page = readFileSync(`${ROOT}/docs/reference/metrics.md`, 'utf8');
  const listed = [...page.matchAll(/^\| `(myelin_\w+)` *\| (\w+) *\|([^|]*)\|/gm)].map(
    ([, name, type, labels]) => [name, type, ...(labels.match(/\w+/g) ?? [])].join(' '),
  );
  expect(listed.sort()).toEqual(actual.sort());
});

it.each([
  [undefined, true],
  ['*/*', true],
  ['application/openmetrics-text;version=1.0.0,text/plain;version=0.0.4;q=0.5,*/*;q=0.1', true],
  ['text/plain;version=0.0.4', false],
  ['text/plain;version=0.0.4;q=1,*/*;q=0.1', false],
])('answers Accept: %s in that format', async (accept, isOpenMetrics) => {
  const { api, adminUrl } = await startTraced();
  await api.post('/jars/salt/fills', {});
  const answer = await fetch(`${adminUrl}/metrics`, { headers: accept ? { accept } : {} });
  const text = await answer.text();
  expect(answer.headers.get('content-type')).toContain(
    isOpenMetrics ? 'openmetrics-text' : 'text/plain; version=0.0.4',
  );
  expect(text).toMatch(/^myelin_events_appended_total\{event="Filled",service="test"\} 1$/m);
  expect(text).toContain(`# TYPE myelin_events_appended${isOpenMetrics ? '' : '_total'} counter`);
  expect([text.includes('trace_id'), text.includes('# EOF')]).toEqual([
    isOpenMetrics,
    isOpenMetrics,
  ]);
});

it('reports a blocked event loop, without the interval at which it samples', async () => {
  const { metrics } = (await startTraced()).telemetry;
  metrics.includeProcess();
  const delay = async (statistic) => {
    const name = `nodejs_eventloop_lag_${statistic}_seconds`;
    return samplesOf(await metrics.scrape()).find((sample) => sample.name === name).value;
  };
  await until(async () => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
    await new Promise(setImmediate);
    expect(await delay('max')).toBeGreaterThanOrEqual(0.19);
  });
  await until(async () => expect(await delay('min')).toBeLessThan(0.05));
});
