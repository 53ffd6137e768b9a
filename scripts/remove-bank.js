// `npm run remove-bank`: deletes the example, with its tests, demo, chaos run and benchmark.
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { changeManifest, listServices, pointAt } from './support/apps.js';
import { appEntry, refuse, ROOT } from './support/project.js';

const FOLDERS = ['apps/bank', 'migrations/bank', 'test/bank', 'test/stack/bank', 'test/bench'];
const SCRIPTS = ['demo', 'chaos', 'bench', 'remove-bank'];

if (process.argv.length > 2) refuse('npm run remove-bank takes no arguments.');

for (const path of [...FOLDERS, 'scripts/remove-bank.js']) {
  rmSync(join(ROOT, path), { recursive: true, force: true });
  console.log(`  removed  ${path}`);
}
changeManifest(({ scripts }) => SCRIPTS.forEach((name) => delete scripts[name]));

const entry = appEntry();
if (!entry || !existsSync(entry.source)) {
  const [other] = listServices();
  pointAt(other);
  console.log(other ? `\nnpm start now runs ${other}.` : '\nNext: npm run new -- <name>');
}
