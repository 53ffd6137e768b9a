import { spawnSync } from 'node:child_process';
import { ROOT } from './project.js';

/**
 * Updates a service's lock file from its source, and says whether that worked. If not, it prints why.
 * @param {string} service
 * @param {string[]} [flags]
 * @returns {boolean}
 */
export function lockEvents(service, flags = []) {
  const file = `apps/${service}/events.lock.json`;
  const args = [
    '--conditions=from-source',
    '--import',
    'tsx',
    `apps/${service}/main.ts`,
    'lock',
    file,
  ];
  const { status, stderr } = spawnSync(process.execPath, [...args, ...flags], {
    cwd: ROOT,
    encoding: 'utf8',
  });
  if (status === 0) console.log(`  written  ${file}`);
  else console.error(`${stderr}\n${file} is not up to date. Mend that, then: npm run lock`);
  return status === 0;
}
