import { readFile } from 'node:fs/promises';
import { join } from 'node:path';

/** What a server, running or crashed, has recorded about itself. */
export interface PidFile {
  readonly path: string;
  readonly pid: number;
  readonly port: number;
  readonly ready: boolean;
}

/** Reads `postmaster.pid`, which a clean stop removes. */
export async function readPidFile(folder: string): Promise<PidFile | undefined> {
  const path = join(folder, 'postmaster.pid');
  const lines = (await readFile(path, 'utf8').catch(() => undefined))?.split('\n');
  if (!lines) return undefined;
  return {
    path,
    pid: Number(lines[0]),
    port: Number(lines[3]),
    ready: lines[7]?.trim() === 'ready',
  };
}
