import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readJson, ROOT } from './project.js';

/** @typedef {{ name: string, bin?: Record<string, string>, scripts: Record<string, string> }} Manifest */

/**
 * The names of the services in apps/.
 * @returns {string[]}
 */
export function listServices() {
  const apps = join(ROOT, 'apps');
  return readdirSync(apps).filter((name) => existsSync(join(apps, name, 'service.ts')));
}

/**
 * Changes package.json, and keeps the lock file's copy of `bin` in step.
 * @param {(manifest: Manifest) => void} change
 * @returns {void}
 */
export function changeManifest(change) {
  const manifest = /** @type {Manifest} */ (readJson('package.json'));
  change(manifest);
  writeJson('package.json', manifest);
  if (!existsSync(join(ROOT, 'package-lock.json'))) return;
  const lock = /** @type {{ packages: { '': Partial<Manifest> } }} */ (
    readJson('package-lock.json')
  );
  lock.packages[''].bin = manifest.bin;
  writeJson('package-lock.json', lock);
}

/**
 * Makes this the service that `npm start`, `npm run dev` and the image run; or none.
 * @param {string | undefined} service
 * @returns {void}
 */
export function pointAt(service) {
  changeManifest((manifest) => {
    const [command = manifest.name.replace(/^@.*\//, '')] = Object.keys(manifest.bin ?? {});
    manifest.bin = service ? { [command]: `dist/apps/${service}/main.js` } : undefined;
  });
}

/** @param {string} path @param {unknown} value */
function writeJson(path, value) {
  writeFileSync(join(ROOT, path), `${JSON.stringify(value, null, 2)}\n`);
}
