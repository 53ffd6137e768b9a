import type { Dashboard } from '@grafana/grafana-foundation-sdk/dashboard';
import { processors } from './processors.ts';
import { service } from './service.ts';
import { writeSide } from './write-side.ts';

/** Each dashboard, by the name of its file. */
export const dashboards: Readonly<Record<string, Dashboard>> = {
  'processors.json': processors,
  'service.json': service,
  'write-side.json': writeSide,
};
