import { existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

// This file is two folders below the package's root as source, and three once it is built.
const root = ['../../', '../../../']
  .map((path) => new URL(path, import.meta.url))
  .find((folder) => existsSync(new URL('package.json', folder)));

const manifest = root && readFileSync(new URL('package.json', root), 'utf8');

/** The version in package.json. */
export const version: string = (JSON.parse(manifest ?? '{}') as { version?: string }).version ?? '';

/** Where the build puts the operator's console. */
export const consoleFolder: string = fileURLToPath(
  new URL('dist/console', root ?? import.meta.url),
);
