import { FrameworkError } from '#messaging';
import pg from 'pg';
import type { DatabaseOptions } from './options.ts';
import { clientConfig } from './pool.ts';
import { isPooled } from './signals.ts';

/** A connection of one's own, with no timeouts, for work that needs temporary tables or `COPY`. */
export async function openSession(options: DatabaseOptions): Promise<pg.Client> {
  const url = options.directUrl ?? options.url;
  const client = new pg.Client({ ...clientConfig({ ...options, url }), pipeline: false });
  // A lost connection fails the next statement. With no listener it would end the process.
  client.on('error', () => undefined);
  await client.connect();
  try {
    if (!options.directUrl && (await isPooled(client))) {
      const message = 'This needs a connection that no pooler shares. Set DATABASE_DIRECT_URL.';
      throw new FrameworkError('invalid-settings', message);
    }
    await client.query(`
      set search_path = ${pg.escapeIdentifier(options.schema)}, public;
      set default_transaction_isolation = 'read committed';
      set synchronous_commit = on;
      set statement_timeout = 0;
      set lock_timeout = 0;
      set idle_session_timeout = 0`);
    return client;
  } catch (error) {
    await client.end();
    throw error;
  }
}
