import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gitHere, succeed } from '../../support/scratch.ts';

/** The commit of the first release, which stores format version 1. */
export const FIRST_RELEASE = 'd4cd4b3';

/** Installs and builds that release in a new folder, which the caller removes. It needs git's history. */
export async function buildFirstRelease(): Promise<string> {
  const folder = await mkdtemp(join(tmpdir(), 'myelin-first-release-'));
  const archive = join(folder, 'source.tar');
  gitHere('archive', `--output=${archive}`, FIRST_RELEASE);
  const install = 'npm ci --include=dev --include=optional --ignore-scripts --no-audit --no-fund';
  await succeed(`tar -xf source.tar && ${install} && node scripts/build.js --if-stale`, {
    cwd: folder,
  });
  return folder;
}
