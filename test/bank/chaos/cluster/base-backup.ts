import { copyFile, mkdir, readdir, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import pg from 'pg';

/** `postgresql.auto.conf` would make the copy wait for a synchronous standby of its own. */
const LEFT_OUT = ['postmaster.pid', 'postmaster.opts', 'postgresql.auto.conf'];

/**
 * Copies a running embedded Postgres to a data folder that starts as its standby. This is what
 * pg_basebackup does, which the embedded package lacks.
 */
export async function copyAsStandby(url: string, fromDir: string, toDir: string): Promise<void> {
  const target = join(toDir, 'postgres');
  await mkdir(toDir, { mode: 0o700 });
  await copyFile(join(fromDir, 'password'), join(toDir, 'password'));
  // A backup lasts only as long as the session that started it.
  const session = new pg.Client({ connectionString: url });
  session.on('error', () => undefined);
  try {
    await session.connect();
    await session.query(`select pg_backup_start('standby', fast => true)`);
    await copyFolder(join(fromDir, 'postgres'), target);
    const { rows } = await session.query<{ labelfile: string }>(
      'select labelfile from pg_backup_stop(wait_for_archive => false)',
    );
    await writeFile(join(target, 'backup_label'), rows[0]!.labelfile);
    await writeFile(join(target, 'standby.signal'), '');
  } finally {
    await session.end();
  }
}

async function copyFolder(from: string, to: string): Promise<void> {
  await mkdir(to);
  const entries = await readdir(from, { withFileTypes: true }).catch(ignoreMissing);
  await Promise.all(
    (entries ?? []).map((entry) => {
      const [source, target] = [join(from, entry.name), join(to, entry.name)];
      if (entry.isDirectory()) return copyFolder(source, target);
      // The standby streams the write-ahead log itself.
      const isWal = basename(from) === 'pg_wal' && !entry.name.endsWith('.history');
      if (isWal || LEFT_OUT.includes(entry.name)) return undefined;
      return copyFile(source, target).catch(ignoreMissing);
    }),
  );
}

// Postgres deletes files during the copy, and the write-ahead log has a record of that.
function ignoreMissing(error: NodeJS.ErrnoException): undefined {
  if (error.code !== 'ENOENT') throw error;
}
