// The scripts that `npm start` runs are JavaScript and import no package, because they run before
// anything is installed.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';

/** The project's folder. */
export const ROOT = resolve(import.meta.dirname, '../..');

/**
 * Reads a JSON file of the project.
 * @param {string} path
 * @returns {unknown}
 */
export function readJson(path) {
  return JSON.parse(readFileSync(join(ROOT, path), 'utf8'));
}

/**
 * The app that start, dev and the image run. `bin` in package.json is the one place that names it.
 * @returns {{ built: string, source: string } | undefined}
 */
export function appEntry() {
  const { bin } = /** @type {{ bin?: Record<string, string> }} */ (readJson('package.json'));
  const [built] = Object.values(bin ?? {});
  if (!built) return undefined;
  const source = built.replace(/^(\.\/)?dist\//, '').replace(/\.js$/, '.ts');
  return { built: join(ROOT, built), source: join(ROOT, source) };
}

/**
 * The same, for a script that cannot do without one.
 * @returns {{ built: string, source: string }}
 */
export function neededAppEntry() {
  return appEntry() ?? refuse('There is no service to run. Make one: npm run new -- <name>');
}

/**
 * Says why a script cannot do what it was asked, and exits.
 * @param {string} reason
 * @returns {never}
 */
export function refuse(reason) {
  console.error(reason);
  process.exit(1);
}

/**
 * Runs a program in the project's folder. If it fails, this process exits with its code.
 * @param {string} command
 * @param {string[]} args
 * @param {import('node:child_process').SpawnSyncOptions} [options]
 * @returns {void}
 */
export function run(command, args, options) {
  // Its output goes to stderr: stdout is the service's log, or the answer of `npm pack --json`.
  const result = spawnSync(command, args, { cwd: ROOT, stdio: ['ignore', 2, 2], ...options });
  if (result.error) throw result.error;
  if (result.status !== 0) process.exit(result.status ?? 1);
}
