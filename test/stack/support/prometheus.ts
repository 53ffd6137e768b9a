import { copyFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { ROOT } from '../../support/child.ts';
import { readYaml } from '../../support/grafana.ts';
import { clientOf, type Answer } from '../../support/http.ts';
import { freePort } from '../../support/ports.ts';
import { serve } from './programs.ts';

/** A running Prometheus. */
export interface Prometheus {
  /** The `data` that a route under /api/v1 answers with. */
  ask(route: string, parameters?: Record<string, string>): Promise<Answer['body']>;
  /** The present value of each series of an expression. */
  values(query: string): Promise<number[]>;
  stop(): Promise<unknown>;
}

/**
 * Starts Prometheus with the project's configuration, rules and feature flags. Only two things
 * differ: it scrapes each second, and is given the nodes rather than finding them by DNS.
 */
export async function startPrometheus(folder: string, adminUrls: string[]): Promise<Prometheus> {
  const configuration = readYaml('grafana/prometheus/prometheus.yml');
  configuration.global = { scrape_interval: '1s', evaluation_interval: '1s' };
  const [job] = configuration.scrape_configs;
  delete job.dns_sd_configs;
  job.static_configs = [{ targets: adminUrls.map((url) => new URL(url).host) }];
  await writeFile(join(folder, 'prometheus.yml'), stringify(configuration));
  await copyFile(join(ROOT, 'grafana/prometheus/alerts.yml'), join(folder, 'alerts.yml'));

  const address = `127.0.0.1:${await freePort()}`;
  const { command } = readYaml('docker-compose.yml').services.prometheus;
  const flags = [
    ...command.filter((flag) => flag.startsWith('--enable-feature')),
    `--config.file=${join(folder, 'prometheus.yml')}`,
    `--storage.tsdb.path=${join(folder, 'prometheus')}`,
    `--web.listen-address=${address}`,
  ];
  const child = await serve('prometheus', flags, { readyUrl: `http://${address}/-/ready` });
  const ask: Prometheus['ask'] = async (route, parameters) => {
    const api = clientOf(`http://${address}/api/v1/`);
    const { body } = await api.get(`${route}?${new URLSearchParams(parameters)}`);
    if (body.status !== 'success') throw new Error(`${body.error}: ${JSON.stringify(parameters)}`);
    return body.data;
  };
  return {
    ask,
    values: async (query) =>
      (await ask('query', { query })).result.map(({ value }) => Number(value[1])),
    stop: () => child.stop(),
  };
}
