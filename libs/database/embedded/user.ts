import { lchown, readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';

/** The account that Postgres runs under when this process is root, which Postgres refuses to be. */
export interface User {
  readonly uid: number;
  readonly gid: number;
}

const NOBODY: User = { uid: 65534, gid: 65534 };

/** No one unless this process is root; then the data's owner, or `nobody` for new data. */
export async function chooseUser(dataDir: string): Promise<User | undefined> {
  if (process.geteuid?.() !== 0) return undefined;
  const data = await stat(join(dataDir, 'postgres')).catch(() => undefined);
  return data && data.uid !== 0 ? { uid: data.uid, gid: data.gid } : NOBODY;
}

/** Gives a folder and all in it to the user, unless it is theirs already. */
export async function handOver(folder: string, user: User | undefined): Promise<void> {
  if (!user || (await stat(folder)).uid === user.uid) return;
  // The folder goes last, so that a handover cut short is done again.
  for (const path of [...(await readdir(folder, { recursive: true })), '.']) {
    await lchown(join(folder, path), user.uid, user.gid);
  }
}

/**
 * The name by which a program started in `folder` can reach it. A parent such as /root is closed to
 * the user, but the program enters the folder before it drops root, and /proc leads straight there.
 */
export function seenFromInside(folder: string, user: User | undefined): string {
  return user && process.platform === 'linux' ? '/proc/self/cwd' : folder;
}
