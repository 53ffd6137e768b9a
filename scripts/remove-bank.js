// `npm run remove-bank`: deletes both examples, with their tests, demo, chaos run and benchmark, and
// takes them out of the docs.
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { changeManifest, listServices, pointAt } from './support/apps.js';
import { appEntry, refuse, ROOT } from './support/project.js';

const FOLDERS = [
  'apps/bank',
  'apps/rewards',
  'migrations/bank',
  'test/bank',
  'test/stack/bank',
  'test/bench',
];
const FILES = [
  'docs/chaos.md',
  'docs/performance.md',
  'scripts/remove-bank.js',
  'scripts/start-both.js',
];
const SCRIPTS = ['start:both', 'demo', 'chaos', 'bench', 'remove-bank'];

if (process.argv.length > 2) refuse('npm run remove-bank takes no arguments.');

for (const path of [...FOLDERS, ...FILES]) {
  rmSync(join(ROOT, path), { recursive: true, force: true });
  console.log(`  removed  ${path}`);
}
changeManifest(({ scripts }) => SCRIPTS.forEach((name) => delete scripts[name]));

const docs = existsSync(join(ROOT, 'docs'))
  ? readdirSync(join(ROOT, 'docs'), { recursive: true })
  : [];
for (const page of ['README.md', ...docs.map((name) => join('docs', String(name)))]) {
  const file = join(ROOT, page);
  if (page.endsWith('.md') && existsSync(file))
    writeFileSync(file, withoutBank(readFileSync(file, 'utf8')));
}

const entry = appEntry();
if (!entry || !existsSync(entry.source)) {
  const [other] = listServices();
  pointAt(other);
  console.log(other ? `\nnpm start now runs ${other}.` : '\nNext: npm run new -- <name>');
}

/**
 * A page without what stands between `<!-- bank -->` and `<!-- /bank -->`, and with what stands in
 * `<!-- without the bank: … -->`. Code from the bank stays, as an illustration.
 * @param {string} text
 */
function withoutBank(text) {
  const marked = /\s*<!-- bank -->[^]*?<!-- \/bank -->/g;
  return text
    .replace(
      /^\|.*\|$/gm,
      (row) =>
        `${row
          .slice(0, -1)
          .replace(marked, '')
          .padEnd(row.length - 1)}|`,
    )
    .replace(marked, '')
    .replace(/<!-- without the bank:\s*([^]*?)\s*-->/g, '$1')
    .replace(/<!-- from: (\w+\/)+(bank|rewards)\/\S+ -->/g, '<!-- illustration -->')
    .replace(/\[([^\]]+)\]\((docs\/|\.\.\/)?(chaos|performance)\.md[^)]*\)/g, '$1');
}
