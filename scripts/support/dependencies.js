import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { readJson, ROOT, run } from './project.js';

/** @typedef {{ dependencies?: object, devDependencies?: object }} Manifest */
/** @typedef {{ packages: Record<string, { version?: string }> }} LockFile */

/**
 * Whether every direct dependency is there, at the version that the lock file names.
 * @returns {boolean}
 */
export function isInstalled() {
  // npm writes this record last, so an install that was cut short has none.
  const installed = readLockFile('node_modules/.package-lock.json');
  if (!installed) return false;
  const wanted = readLockFile('package-lock.json') ?? installed;
  const { dependencies, devDependencies } = /** @type {Manifest} */ (readJson('package.json'));
  return Object.keys({ ...dependencies, ...devDependencies })
    .map((name) => `node_modules/${name}`)
    .every(
      (path) => existsSync(join(ROOT, path)) && installed[path]?.version === wanted[path]?.version,
    );
}

/** @param {string} path */
function readLockFile(path) {
  if (!existsSync(join(ROOT, path))) return undefined;
  return /** @type {LockFile} */ (readJson(path)).packages;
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
