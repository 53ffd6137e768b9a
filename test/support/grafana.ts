import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { ROOT } from './child.ts';

/** A YAML or JSON file of the project. */
export function readYaml(path: string): ReturnType<typeof parse> {
  return parse(readFileSync(join(ROOT, path), 'utf8'));
}

/** The dashboards that are checked in, by file name. */
export const dashboardFiles = Object.fromEntries(
  readdirSync(join(ROOT, 'grafana/dashboards')).map((name) => [
    name,
    readYaml(`grafana/dashboards/${name}`),
  ]),
);

/** Every query of every dashboard, with the title of its panel. */
export const dashboardQueries = Object.values(dashboardFiles)
  .flatMap(({ panels }) => panels)
  .flatMap(({ title, targets = [] }) => targets.map((target) => ({ title, ...target })));

/** Every alert rule. */
export const alertRules = readYaml('grafana/prometheus/alerts.yml').groups.flatMap(
  ({ rules }) => rules,
);

/** The series of the service that a PromQL expression names, each with its label matchers. */
export function selectorsIn(expression: string): string[] {
  return expression.match(/\b(myelin|process|nodejs)_\w+(\{[^}]*\})?/g) ?? [];
}
