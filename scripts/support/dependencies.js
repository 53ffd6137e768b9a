import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { readJson, ROOT, run } from './project.js';

/** @typedef {{ version?: string, dependencies?: object, devDependencies?: object }} Manifest */

/**
 * Whether every direct dependency is there, at the version that the lock file names.
 * @returns {boolean}
 */
export function isInstalled() {
  // npm writes this file last, so an install that was cut short has none.
  if (!existsSync(join(ROOT, 'node_modules/.package-lock.json'))) return false;
  const { dependencies, devDependencies } = /** @type {Manifest} */ (readJson('package.json'));
  const locked = existsSync(join(ROOT, 'package-lock.json'))
    ? /** @type {{ packages: Record<string, Manifest> }} */ (readJson('package-lock.json')).packages
    : undefined;
  return Object.keys({ ...dependencies, ...devDependencies }).every((name) => {
    const manifest = `node_modules/${name}/package.json`;
    if (!existsSync(join(ROOT, manifest))) return false;
    const { version } = /** @type {Manifest} */ (readJson(manifest));
    return !locked || version === locked[`node_modules/${name}`]?.version;
  });
}

/**
 * Installs the dependencies if any is missing.
 * @returns {void}
 */
export function ensureInstalled() {
  if (isInstalled()) return;
  console.error('Installing dependencies...');
  // With NODE_ENV=production npm would leave out the compiler. No dependency needs its install script.
  const command = 'npm install --include=dev --include=optional --ignore-scripts';
  run(`${command} --no-audit --no-fund`, [], { shell: true });
}
