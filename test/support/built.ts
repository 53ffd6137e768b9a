import { appEntry } from '../../scripts/support/project.js';
import { spawnNode } from './child.ts';

/** Brings dist/ up to date and returns the path of the built app, as `bin` names it. */
export async function builtEntry(): Promise<string> {
  const build = spawnNode('scripts/build.js', { args: ['--if-stale'] });
  if ((await build.exited).code !== 0) throw new Error(`The build failed:\n${build.output}`);
  return appEntry().built;
}
