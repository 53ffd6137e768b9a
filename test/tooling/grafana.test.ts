import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { parseSettings } from '#settings/internal';
import { dashboards } from '../../grafana/source/index.ts';
import { ROOT } from '../support/child.ts';
import { alertRules, dashboardFiles, dashboardQueries } from '../support/grafana.ts';
import { readYaml, selectorsIn } from '../support/grafana.ts';

const read = (path) => readFileSync(`${ROOT}/${path}`, 'utf8');
const expressions = [...dashboardQueries, ...alertRules].map(({ expr }) => expr);

describe('the dashboards', () => {
  it('are what `npm run dashboards` would write', () => {
    expect(dashboardFiles).toEqual(JSON.parse(JSON.stringify(dashboards)));
  });

  it('show only the service that is chosen', () => {
    const selectors = dashboardQueries.flatMap(({ expr }) => selectorsIn(expr));
    expect(selectors.length).toBeGreaterThan(dashboardQueries.length);
    expect(selectors.filter((selector) => !selector.includes('service="$service"'))).toEqual([]);
    for (const { templating } of Object.values(dashboardFiles)) {
      expect(templating.list).toMatchObject([{ name: 'service', type: 'query' }]);
    }
  });

  it('have panels with ids of their own, which fill the grid without overlapping', () => {
    for (const { panels } of Object.values(dashboardFiles)) {
      expect(new Set(panels.map(({ id }) => id)).size).toBe(panels.length);
      const cells = panels.flatMap(({ gridPos: { x, y, w, h } }) =>
        Array.from({ length: w * h }, (_, at) => (y + Math.floor(at / w)) * 24 + x + (at % w)),
      );
      expect(cells.sort((a, b) => a - b)).toEqual([...cells.keys()]);
    }
  });
});

describe('dashboards and alerts', () => {
  it('take the max of each gauge that every node reports for the cluster', () => {
    const page = read('docs/reference/metrics.md');
    const section = page.slice(page.indexOf('## Of the cluster')).split('\n## ')[0];
    const names = [...section.matchAll(/^\| `(\w+)`/gm)].map(([, name]) => name);
    expect(names).toContain('myelin_dead_letters');
    const any = `(${names.join('|')})\\b`;
    const underMax = new RegExp(`max( by \\([^)]*\\) )?\\((changes\\()?${any}`, 'g');
    const bare = expressions.filter((expr) => new RegExp(any).test(expr.replace(underMax, '')));
    expect(bare).toEqual([]);
  });

  it('leave streams out of the latency of requests', () => {
    const latencies = expressions.flatMap(selectorsIn).filter((it) => /http.*_bucket/.test(it));
    expect(latencies.length).toBeGreaterThan(0);
    expect(latencies.filter((selector) => !selector.includes('streamed="false"'))).toEqual([]);
  });
});

it('each alert has a runbook entry, and a test in which it fires and one in which it does not', () => {
  const entries = [...read('docs/runbook.md').matchAll(/^## (\w+)$/gm)].map(([, name]) => name);
  expect(entries).toEqual(alertRules.map(({ alert }) => alert));
  const cases = readYaml('grafana/prometheus/alerts.test.yml').tests.flatMap(
    (test) => test.alert_rule_test,
  );
  for (const { alert, annotations } of alertRules) {
    expect(annotations.runbook).toBe(`docs/runbook.md#${alert.toLowerCase()}`);
    const own = cases.filter(({ alertname }) => alertname === alert);
    expect(new Set(own.map((it) => it.exp_alerts.length > 0)), alert).toEqual(
      new Set([true, false]),
    );
  }
});

describe('the files of the compose stack agree', () => {
  const { services } = readYaml('docker-compose.yml');
  const { datasources } = readYaml('grafana/provisioning/datasources/datasources.yml');
  const prometheus = readYaml('grafana/prometheus/prometheus.yml');
  const source = (type) => datasources.find((one) => one.type === type);
  const mounted = (service, target) =>
    services[service].volumes.map((it) => it.split(':')).find(([, to]) => to === target)?.[0];

  it('on the ids of data sources', () => {
    const used = JSON.stringify(dashboardFiles).match(/"datasource":\{[^}]*\}/g);
    const { type, uid } = source('prometheus');
    expect(new Set(used)).toEqual(new Set([`"datasource":${JSON.stringify({ type, uid })}`]));
    expect(source('prometheus').jsonData.exemplarTraceIdDestinations[0]).toEqual({
      name: 'trace_id',
      datasourceUid: source('jaeger').uid,
    });
  });

  it('on hosts and ports', () => {
    const otlp = services.service.environment.OTEL_EXPORTER_OTLP_ENDPOINT;
    for (const address of [otlp, ...datasources.map(({ url }) => url)]) {
      const { hostname, port } = new URL(address);
      expect(services[hostname].ports.map((it) => it.split(':').at(-1))).toContain(port);
    }
    const { ADMIN_PORT, JAEGER_URL } = parseSettings({});
    const link = source('prometheus').jsonData.exemplarTraceIdDestinations[1].url;
    for (const address of [link, JAEGER_URL]) {
      expect(services.jaeger.ports).toContain(`127.0.0.1:${new URL(address).port}:16686`);
    }
    expect(prometheus.scrape_configs).toMatchObject([
      {
        job_name: 'service',
        dns_sd_configs: [{ names: ['service'], type: 'A', port: ADMIN_PORT }],
      },
    ]);
  });

  it('on paths and the scrape interval', () => {
    const [provider] = readYaml('grafana/provisioning/dashboards/dashboards.yml').providers;
    expect(mounted('grafana', provider.options.path)).toBe('./grafana/dashboards');
    expect(mounted('grafana', '/etc/grafana/provisioning')).toBe('./grafana/provisioning');
    const file = services.prometheus.command
      .find((it) => it.startsWith('--config.file'))
      .split('=')[1];
    expect(mounted('prometheus', file)).toBe('./grafana/prometheus/prometheus.yml');
    const rules = file.replace('prometheus.yml', prometheus.rule_files[0]);
    expect(mounted('prometheus', rules)).toBe('./grafana/prometheus/alerts.yml');
    expect(source('prometheus').jsonData.timeInterval).toBe(prometheus.global.scrape_interval);
  });
});
