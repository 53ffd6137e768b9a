import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { runDemo } from '../../bank/demo/demo.ts';
import { startWebhook } from '../../bank/demo/webhook.ts';
import { builtEntry } from '../../support/built.ts';
import { alertRules, dashboardFiles, dashboardQueries } from '../../support/grafana.ts';
import { selectorsIn } from '../../support/grafana.ts';
import { clientOf } from '../../support/http.ts';
import { freePort } from '../../support/ports.ts';
import { createDatabase } from '../../support/postgres.ts';
import { ADMIN_TOKEN, startProcess } from '../../support/process.ts';
import { shell } from '../../support/scratch.ts';
import { until } from '../../support/until.ts';
import { startJaeger } from '../support/jaeger.ts';
import { startPrometheus } from '../support/prometheus.ts';
import { run } from '../support/programs.ts';

const patiently = (check) => until(check, { timeoutMs: 90_000 });
const filled = (expr) => expr.replaceAll('$service', 'bank').replaceAll('$__rate_interval', '5m');
const stops = [];
const traffic = new AbortController();
let jaeger, prometheus, nodes, demo;

// Two nodes of the built bank under the demo's traffic, watched by a real Prometheus and Jaeger.
beforeAll(async () => {
  const entry = await builtEntry();
  const folder = await mkdtemp(join(tmpdir(), 'myelin-stack-'));
  stops.push(() => rm(folder, { recursive: true, force: true }));
  const database = await createDatabase();
  stops.push(database.drop);
  jaeger = await startJaeger(folder);
  stops.push(jaeger.stop);
  const webhook = await startWebhook('127.0.0.1', await freePort());
  stops.push(webhook.close);
  const env = {
    DATABASE_URL: database.url,
    WEBHOOK_URL: webhook.url,
    OTEL_EXPORTER_OTLP_ENDPOINT: jaeger.otlpUrl,
  };
  nodes = await Promise.all([1, 2].map(() => startProcess(entry, { env })));
  stops.push(...nodes.map((node) => node.stop));
  prometheus = await startPrometheus(
    folder,
    nodes.map(({ adminUrl }) => adminUrl),
  );
  stops.push(prometheus.stop);
  const urls = nodes.map(({ url }) => url);
  demo = runDemo({ urls, seconds: 600, rate: 20, signal: traffic.signal });
});

afterAll(async () => {
  traffic.abort();
  await demo;
  for (const stop of stops.reverse()) await stop();
});

describe('Jaeger', () => {
  it('shows an accepted transfer’s requests, saga and commands connected', async () => {
    const api = clientOf(nodes[0].url);
    await api.post('/customers', { customerId: 'c', username: 'sender' });
    for (const accountId of ['from', 'to']) {
      await api.post('/accounts', { accountId, customerId: 'c', kind: 'checking' });
    }
    await api.post('/accounts/from/deposits', { amount: 100 });
    const transfer = { transferId: 't', from: 'from', to: 'to', amount: 40 };
    const requested = (await api.post('/transfers', transfer)).headers['trace-id'];

    /** Waits for a span that descends from the saga, and gives the step of the saga nearest to it. */
    const sagaStepAbove = (traceId, name, request) =>
      patiently(async () => {
        const spans = await jaeger.trace(traceId);
        const parentOf = ({ references }) =>
          spans.find(({ spanID }) =>
            references.some((to) => to.refType === 'CHILD_OF' && to.spanID === spanID),
          );
        const path = [];
        for (let at = spans.find((it) => it.operationName === name); at; at = parentOf(at))
          path.push(at);
        expect(path.at(-1)?.operationName, name).toBe(request);
        return path.find((it) => it.operationName === 'Saga.handle transfer-saga') ?? null;
      });
    const start = await sagaStepAbove(requested, 'CommandBus.handle HoldMoney', 'POST /transfers');
    // The deadline is scheduled once the saga has heard that the money is held.
    await patiently(async () => {
      const steps = (await jaeger.trace(requested)).flatMap(({ tags }) => tags);
      return steps.some(({ key, value }) => key === 'myelin.saga.step' && value === 'HoldMoney');
    });

    const accepted = (await clientOf(nodes[1].url).post('/transfers/t/acceptance')).headers[
      'trace-id'
    ];
    for (const command of ['ReceiveMoney', 'PayOutHeldMoney', 'EndTransfer']) {
      const request = 'POST /transfers/:transferId/acceptance';
      const step = await sagaStepAbove(accepted, `CommandBus.handle ${command}`, request);
      const link = { refType: 'FOLLOWS_FROM', traceID: requested, spanID: start.spanID };
      expect(step.references).toContainEqual(link);
    }
  });
});

describe('Prometheus', () => {
  it('finds nothing wrong with the text format', async () => {
    const line = `curl -sS ${nodes[0].adminUrl}/metrics -H 'Accept: text/plain' | promtool check metrics`;
    await until(async () =>
      (await clientOf(nodes[0].adminUrl).get('/metrics')).body.includes(
        'myelin_events_appended_total{',
      ),
    );
    expect(await shell(line, { cwd: '.' })).toEqual({ code: 0, output: '' });
  });

  it('has data for every query of every dashboard', async () => {
    await patiently(async () => {
      const empty = [];
      for (const { title, expr } of dashboardQueries) {
        if (!(await prometheus.values(filled(expr))).some(Number.isFinite)) empty.push(title);
      }
      expect(empty).toEqual([]);
    });
    for (const { templating } of Object.values(dashboardFiles)) {
      const [, metric, label] = /^label_values\((\w+), (\w+)\)$/.exec(templating.list[0].query);
      expect(await prometheus.ask(`label/${label}/values`, { 'match[]': metric })).toEqual([
        'bank',
      ]);
    }
  });

  it('has every series that an alert or a panel names, with the labels of its legend', async () => {
    const selectors = [...alertRules, ...dashboardQueries].flatMap(({ expr }) =>
      selectorsIn(filled(expr)),
    );
    // Nothing in the demo fails like this, so any value of these two labels will do.
    const healthy = selectors.map((it) =>
      it.replace(
        /(status=~"5\.\.")|outcome="failed"/,
        (_, status) => `${status ? 'status' : 'outcome'}!=""`,
      ),
    );
    await patiently(async () => {
      for (const selector of new Set(healthy)) {
        expect(await prometheus.values(selector), selector).not.toEqual([]);
      }
      for (const { expr, legendFormat = '' } of dashboardQueries) {
        const [{ metric }] = (await prometheus.ask('query', { query: filled(expr) })).result;
        for (const [, label] of legendFormat.matchAll(/\{\{(\w+)\}\}/g)) {
          expect(metric, expr).toHaveProperty(label);
        }
      }
    });
  });

  it('evaluates every alert, and sees only the dead letters of the demo', async () => {
    await patiently(async () => {
      const rules = (await prometheus.ask('rules')).groups.flatMap((group) => group.rules);
      expect(rules.map(({ health }) => health)).toEqual(alertRules.map(() => 'ok'));
      const raised = rules.filter(({ state }) => state !== 'inactive').map(({ name }) => name);
      // Latency depends on the machine.
      expect(raised.filter((name) => name !== 'HighLatency')).toEqual(['DeadLetters']);
    });
  });

  it('leads from an exemplar of each latency panel to a trace in Jaeger', async () => {
    const untraced = /lateness/;
    const panels = dashboardQueries.filter(
      ({ exemplar, expr }) => exemplar && !untraced.test(expr),
    );
    expect(panels.length).toBeGreaterThan(5);
    for (const { expr, title } of panels) {
      const [{ exemplars }] = await prometheus.ask('query_exemplars', { query: filled(expr) });
      await patiently(async () => {
        expect(await jaeger.trace(exemplars[0].labels.trace_id), title).not.toEqual([]);
      });
    }
  });

  it('counts once what both nodes report of the cluster', async () => {
    traffic.abort();
    await demo;
    const admin = clientOf(nodes[0].adminUrl, { authorization: `Bearer ${ADMIN_TOKEN}` });
    const panel = (name) =>
      prometheus.values(filled(dashboardQueries.find(({ title }) => title === name).expr));
    const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
    await patiently(async () => {
      const { items } = (await admin.get('/admin/processors')).body;
      const letters = sum(items.map(({ deadLetters }) => deadLetters));
      expect(letters).toBeGreaterThan(0);
      expect(await panel('Nodes')).toEqual([2]);
      expect(await prometheus.values('sum(myelin_dead_letters)')).toEqual([2 * letters]);
      expect(await panel('Dead letters')).toEqual([letters]);
      expect(sum(await panel('Segments by node'))).toBe(items.flatMap((it) => it.segments).length);
    });
  });
});

it('docker-compose accepts the demo’s addition to its file', async () => {
  const files = ['-f', 'docker-compose.yml', '-f', 'test/bank/demo/compose.yml'];
  expect(await run('docker-compose', [...files, 'config'])).toContain('WEBHOOK_URL');
});
