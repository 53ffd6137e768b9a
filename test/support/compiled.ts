import { copyFile, symlink } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { build } from 'esbuild';
import { ensureBuilt } from './built.ts';
import { ROOT } from './child.ts';

/**
 * Compiles a TypeScript entry into `folder`, to run on the built libs, and returns the new entry.
 * It then starts in a third of the time that it takes under tsx, which loads each file of the libs.
 */
export async function compile(entry: string, folder: string): Promise<string> {
  await ensureBuilt();
  await build({
    entryPoints: [join(ROOT, entry)],
    outdir: folder,
    bundle: true,
    // Keeps what the entry imports dynamically from being loaded at its start.
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    packages: 'external',
    external: ['#*'],
  });
  await copyFile(join(ROOT, 'package.json'), join(folder, 'package.json'));
  for (const name of ['dist', 'node_modules']) await symlink(join(ROOT, name), join(folder, name));
  return join(folder, `${basename(entry, '.ts')}.js`);
}
