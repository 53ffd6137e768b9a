import { existsSync } from 'node:fs';
import { cp, mkdir, mkdtemp, rename, rm, symlink } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { buildFirstRelease, FIRST_RELEASE } from '../../../stack/bank/first-release.ts';
import { builtEntry } from '../../../support/built.ts';
import { ROOT } from '../../../support/child.ts';
import { gitHere } from '../../../support/scratch.ts';
import type { Plant } from '../plants.ts';
import { editBuiltFile } from './patch.ts';

const BANK = 'dist/apps/bank/main.js';

/** The entry of each program that a round runs. */
export interface Builds {
  readonly today: string;
  readonly rewards: string;
  /** Today's, with the saga at version 2: a field of its state is renamed, and `upgrade` converts. */
  readonly secondSaga: string;
  /** Today's, with a further field in the account summaries, which so get a second table. */
  readonly secondProjection: string;
  /** Missing if the round has no use for it. */
  readonly firstRelease: string | undefined;
}

/** Makes copies, so that a patch never touches dist/, and a new build never touches a round. */
export async function copyBuilds(
  folder: string,
  plant: Plant | undefined,
): Promise<Omit<Builds, 'firstRelease'>> {
  await builtEntry();
  const today = await copyBuild(ROOT, join(folder, 'today'));
  await plant?.inBuild?.(join(today, 'dist/libs'));

  const saga = await copyBuild(today, join(folder, 'second-saga'));
  const upgrade = '({ accepted, ...rest }) => ({ ...rest, isAccepted: accepted })';
  await editBuiltFile(
    join(saga, 'dist/apps/bank'),
    ['transfer.accepted', 'transfer.isAccepted'],
    [' accepted: ', ' isAccepted: '],
    ['state: State,', `state: State, version: 2, upgrade: ${upgrade},`],
  );

  const projection = await copyBuild(today, join(folder, 'second-projection'));
  await editBuiltFile(
    join(projection, 'dist/apps/bank'),
    ['closed: z.boolean()', 'closed: z.boolean(), credits: z.int()'],
    ['balance: 0,', 'balance: 0, credits: 0,'],
    ['account.balance + amount', 'account.balance + amount, credits: account.credits + 1'],
  );

  return {
    today: join(today, BANK),
    rewards: join(today, 'dist/apps/rewards/main.js'),
    secondSaga: join(saga, BANK),
    secondProjection: join(projection, BANK),
  };
}

/** The entry of the first release, which is built once and kept. Throws why it cannot be had. */
export async function cachedFirstRelease(report: (line: string) => void): Promise<string> {
  const cache = join(homedir(), '.cache/myelin');
  const folder = join(cache, `release-${FIRST_RELEASE}`);
  if (existsSync(join(folder, BANK))) return join(folder, BANK);
  try {
    gitHere('rev-parse', '--quiet', '--verify', `${FIRST_RELEASE}^{commit}`);
  } catch (cause) {
    throw new Error(`git's history here lacks the commit ${FIRST_RELEASE}`, { cause });
  }
  report(`Building ${FIRST_RELEASE}, to keep in ${folder}.`);
  await mkdir(cache, { recursive: true });
  const built = await buildFirstRelease();
  // The temporary folder may be on another disk. Only a rename shows other rounds all of it or none.
  const staging = await mkdtemp(`${folder}-`);
  try {
    await rename(built, staging).catch(() =>
      cp(built, staging, { recursive: true, verbatimSymlinks: true }),
    );
    await rename(staging, folder);
  } catch (error) {
    if (!existsSync(join(folder, BANK))) throw error;
  } finally {
    for (const path of [built, staging]) await rm(path, { recursive: true, force: true });
  }
  return join(folder, BANK);
}

async function copyBuild(from: string, to: string): Promise<string> {
  for (const name of ['dist', 'package.json']) {
    const filter = (path: string) => !/\.(d\.ts|map)$/.test(path);
    await cp(join(from, name), join(to, name), { recursive: true, filter });
  }
  await symlink(join(ROOT, 'node_modules'), join(to, 'node_modules'));
  return to;
}
