import { join } from 'node:path';
import { ROOT, spawnNode } from './child.ts';

let building: Promise<void> | undefined;

/** Brings dist/ up to date, once in a process. */
export function ensureBuilt(): Promise<void> {
  return (building ??= build());
}

/** The path of a built app, which is up to date. */
export async function builtEntry(app = 'bank'): Promise<string> {
  await ensureBuilt();
  return join(ROOT, 'dist/apps', app, 'main.js');
}

async function build(): Promise<void> {
  const child = spawnNode('scripts/build.js', { args: ['--if-stale'] });
  if ((await child.exited).code !== 0) throw new Error(`The build failed:\n${child.output}`);
}
