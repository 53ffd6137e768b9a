import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { format, resolveConfig } from 'prettier';
import { dashboards } from './source/index.ts';

for (const [name, dashboard] of Object.entries(dashboards)) {
  const filepath = join(import.meta.dirname, 'dashboards', name);
  const options = { ...(await resolveConfig(filepath)), filepath };
  await writeFile(filepath, await format(JSON.stringify(dashboard), options));
  console.log(`Wrote grafana/dashboards/${name}.`);
}
