import { adviceOn } from './connection-advice.ts';
import type { Database } from './database.ts';

const OLDEST_VERSION = 15;

interface Server {
  readonly version: number;
  readonly encoding: string;
  readonly standby: boolean;
}

/** Throws, with the cause and the remedy, unless the server can be reached and can hold a store. */
export async function checkServer({ pool, options }: Database): Promise<void> {
  const text = `select current_setting('server_version_num')::integer / 10000 as version,
    current_setting('server_encoding') as encoding,
    current_setting('transaction_read_only')::boolean as standby`;
  const { rows } = await pool
    .transaction((execute) => execute<Server>(text))
    .catch((error: unknown) => {
      throw new Error(adviceOn(error, options.url, 'DATABASE_URL'));
    });
  const { version, encoding, standby } = rows[0] as Server;
  if (version < OLDEST_VERSION) {
    throw new Error(`Postgres is at version ${version}. Use ${OLDEST_VERSION} or later.`);
  }
  if (encoding !== 'UTF8') {
    throw new Error(`The database's encoding is ${encoding}. Create one with ENCODING 'UTF8'.`);
  }
  if (standby && !options.readOnly) {
    throw new Error(
      'The database is read-only, as a standby is. Point DATABASE_URL at the primary.',
    );
  }
}
