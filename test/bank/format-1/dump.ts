import { readFileSync } from 'node:fs';
import { runSql } from '../../support/postgres.ts';
import { freshDatabase } from '../../support/service.ts';

/** The URL of a new database that holds dump.sql. The top of that file says what is in it. */
export async function restoredDump(): Promise<string> {
  const url = await freshDatabase();
  await runSql(url, readFileSync(new URL('dump.sql', import.meta.url), 'utf8'));
  return url;
}
