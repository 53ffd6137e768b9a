import { existsSync } from 'node:fs';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { run } from './support/programs.ts';

it('promtool accepts the configuration, and the alerts pass their tests', async () => {
  const checked = await run('promtool', ['check', 'config', 'grafana/prometheus/prometheus.yml']);
  expect(checked).toMatch(/SUCCESS: [1-9]\d* rules found/);
  const tested = await run('promtool', ['test', 'rules', 'grafana/prometheus/alerts.test.yml']);
  expect(tested).toContain('SUCCESS');
});

it('docker-compose accepts its file, and all that it mounts exists', async () => {
  const { services } = parse(await run('docker-compose', ['config']));
  const mounts = Object.values(services)
    .flatMap(({ volumes = [] }) => volumes)
    .map((volume) => volume.source ?? volume.split(':')[0])
    .filter((source) => source.startsWith('/'));
  expect(mounts.length).toBeGreaterThan(0);
  expect(mounts.filter((path) => !existsSync(path))).toEqual([]);
});
