import * as fs from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { fingerprint, listFiles, readIfPresent } from './fingerprint.js';
import { appEntry, refuse, ROOT, run } from './project.js';

const DIST = join(ROOT, 'dist');
const STAMP = '.fingerprint';
const INPUTS = [
  ...['apps', 'libs', 'migrations', 'scripts/support'],
  ...['package.json', 'package-lock.json', 'tsconfig.json', 'tsconfig.build.json'],
];

/**
 * Builds unless dist/ is exactly what the present source gave. Types go unchecked, as in `npm run dev`.
 * @returns {void}
 */
export function ensureBuilt() {
  const expected = fingerprint(ROOT, INPUTS) + fingerprint(DIST, ['.']);
  if (readIfPresent(join(DIST, STAMP)) !== expected) build({ checkTypes: false });
}

/**
 * Compiles into a folder of its own, then moves the result into dist/. A failed build changes
 * nothing, and neither a running service nor another build ever finds a file missing or half written.
 * @param {{ checkTypes: boolean }} options
 * @returns {void}
 */
export function build({ checkTypes }) {
  console.error('Building...');
  const inputs = fingerprint(ROOT, INPUTS);
  // Beside dist/, so that renames are atomic and the paths in source maps stay right.
  const staging = fs.mkdtempSync(join(ROOT, '.build-'));
  process.once('exit', () => fs.rmSync(staging, { recursive: true, force: true }));

  const flags = ['--outDir', staging, ...(checkTypes ? [] : ['--noCheck'])];
  runTool('typescript/bin/tsc', ['--project', 'tsconfig.build.json', ...flags]);
  if (fs.existsSync(join(ROOT, 'apps/console/vite.config.ts'))) {
    const output = ['--outDir', join(staging, 'console'), '--emptyOutDir'];
    runTool('vite/bin/vite.js', ['build', 'apps/console', ...output, '--logLevel', 'warn']);
  }
  const app = appEntry();
  if (app) makeExecutable(join(staging, relative(DIST, app.built)), app.source);
  fs.writeFileSync(join(staging, STAMP), inputs + fingerprint(staging, ['.']));
  publish(staging);
  fs.rmSync(staging, { recursive: true });
}

/** @param {string} tool @param {string[]} args */
function runTool(tool, args) {
  // Whatever the caller's NODE_ENV, the result is the same.
  const env = { ...process.env, NODE_ENV: 'production' };
  run(process.execPath, [join(ROOT, 'node_modules', tool), ...args], { env });
}

/** @param {string} entry @param {string} source */
function makeExecutable(entry, source) {
  if (!fs.existsSync(entry)) refuse(`"bin" in package.json needs ${source}, which does not exist.`);
  const code = fs.readFileSync(entry, 'utf8');
  if (!code.startsWith('#!')) {
    fs.writeFileSync(entry, `#!/usr/bin/env node\n${code}`);
    // In a source map, a semicolon stands for a line.
    const map = fs.readFileSync(`${entry}.map`, 'utf8');
    fs.writeFileSync(`${entry}.map`, map.replace('"mappings":"', '$&;'));
  }
  fs.chmodSync(entry, 0o755);
}

/** @param {string} staging */
function publish(staging) {
  const files = new Set([...listFiles(staging), STAMP]);
  for (const file of files) {
    fs.mkdirSync(dirname(join(DIST, file)), { recursive: true });
    fs.renameSync(join(staging, file), join(DIST, file));
  }
  for (const file of listFiles(DIST)) {
    if (!files.has(file)) fs.rmSync(join(DIST, file), { force: true });
  }
}
