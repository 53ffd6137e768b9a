import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';

/**
 * The files at or under a path, relative to `base` and sorted. None if it does not exist.
 * @param {string} base
 * @param {string} [path]
 * @returns {string[]}
 */
export function listFiles(base, path = '.') {
  const stats = statSync(join(base, path), { throwIfNoEntry: false });
  if (!stats?.isDirectory()) return stats ? [path] : [];
  return readdirSync(join(base, path))
    .filter((name) => name !== 'node_modules' && !name.startsWith('.'))
    .sort()
    .flatMap((name) => listFiles(base, join(path, name)));
}

/**
 * A hash of the files' names and contents. Times would mislead after a checkout or a copy.
 * @param {string} base
 * @param {string[]} paths
 * @returns {string}
 */
export function fingerprint(base, paths) {
  const hash = createHash('sha256');
  for (const file of paths.flatMap((path) => listFiles(base, path))) {
    hash.update(`${file}\0`).update(readIfPresent(join(base, file)) ?? '');
  }
  return hash.digest('hex');
}

/**
 * A file's text, or nothing if it is missing, as it may be while another build runs.
 * @param {string} path
 * @returns {string | undefined}
 */
export function readIfPresent(path) {
  try {
    return readFileSync(path, 'latin1');
  } catch (error) {
    if (/** @type {NodeJS.ErrnoException} */ (error).code === 'ENOENT') return undefined;
    throw error;
  }
}
