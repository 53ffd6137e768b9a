import { join } from 'node:path';
import { ROOT, spawnNode } from './child.ts';

/** Brings dist/ up to date and returns the path of a built app, whichever `bin` names just now. */
export async function builtEntry(app = 'bank'): Promise<string> {
  const build = spawnNode('scripts/build.js', { args: ['--if-stale'] });
  if ((await build.exited).code !== 0) throw new Error(`The build failed:\n${build.output}`);
  return join(ROOT, 'dist/apps', app, 'main.js');
}
