import pg from 'pg';
import { Client } from '../client.ts';
import type { DatabaseOptions } from '../options.ts';
import { clientConfig } from '../pool.ts';
import type { Execute, Rows } from '../transaction.ts';
import { isIndexBegun, noteIndexBegun } from './history.ts';
import { inShortTries, LOCK_TIMEOUT_MS } from './lock-waits.ts';

const NAME = String.raw`(?:"(?:[^"]|"")+"|[^\s."(]+)`;
const CONCURRENT_INDEX = new RegExp(
  String.raw`^\s*create\s+(?:unique\s+)?index\s+concurrently\s+(?:if\s+not\s+exists\s+)?` +
    String.raw`(?:(${NAME})\s+)?on\s+(?:only\s+)?(${NAME}(?:\.${NAME})?)`,
  'i',
);

/** What is done concurrently holds up no request while it waits for a lock. */
const CONCURRENT =
  /^\s*(?:(?:create\s+(?:unique\s+)?|drop\s+)index\s+|(?:reindex|refresh)\b[^;']*\b)concurrently\b/i;

const withoutComments = (statement: string) =>
  statement.replace(
    /('(?:[^']|'')*'|"[^"]*")|--.*|\/\*[^]*?\*\//g,
    (_, quoted?: string) => quoted ?? ' ',
  );

/** Runs `work` with statements that each commit by themselves, on a connection of its own. */
export async function withAutocommit(
  options: DatabaseOptions,
  session: string,
  work: (execute: Execute) => Promise<unknown>,
): Promise<void> {
  const client = new Client(clientConfig({ ...options, url: options.directUrl ?? options.url }));
  // A lost connection also fails the statement, which is where the migration hears of it.
  client.on('error', () => undefined);

  // Outside a transaction, a setting belongs to the session. PgBouncer keeps a session for one
  // client only while answers are owed, so the settings, the statement and their undoing are sent
  // in one packet.
  async function send<Row>(text: string, values?: readonly unknown[]): Promise<Rows<Row>> {
    const settings = Object.entries({
      search_path: `${pg.escapeIdentifier(options.schema)}, public`,
      application_name: pg.escapeLiteral(session),
      statement_timeout: 0,
      lock_timeout: CONCURRENT.test(withoutComments(text)) ? 0 : LOCK_TIMEOUT_MS,
    });
    client.connection.stream.cork();
    const answers = [
      client.query(settings.map(([name, value]) => `set ${name} = ${value}`).join(';')),
      client.query(text, values as unknown[] | undefined),
      client.query(settings.map(([name]) => `reset ${name}`).join(';')),
    ];
    client.connection.stream.uncork();
    await Promise.allSettled(answers);
    return (await Promise.all(answers))[1] as Rows<Row>;
  }

  await client.connect();
  try {
    await work(<Row>(text: string, values?: readonly unknown[]) =>
      inShortTries(async () => {
        const statement = await prepareIndexBuild(send, text);
        return statement ? send<Row>(statement, values) : { rows: [], rowCount: 0 };
      }),
    );
    const open = await client.query(
      'select where transaction_timestamp() <> statement_timestamp()',
    );
    if (open.rowCount) throw new Error('It has begun a transaction, and not committed it.');
  } finally {
    await client.end();
  }
}

/**
 * What to run for a statement: nothing, if it builds an index that an earlier run has finished. A
 * build that was cut short leaves an invalid index, which `IF NOT EXISTS` would take for done; that
 * is dropped here.
 */
async function prepareIndexBuild(execute: Execute, statement: string): Promise<string | undefined> {
  const [, index, table] = CONCURRENT_INDEX.exec(withoutComments(statement)) ?? [];
  if (!table) return statement;
  if (!index) throw new Error(`Name the index on ${table}, so that its build can be resumed.`);
  const { rows } = await execute<{ name: string; valid: boolean }>(
    `select indexrelid::regclass::text as name, indisvalid as valid
     from pg_index join pg_class on oid = indexrelid
     where indrelid = to_regclass($1) and relname = (parse_ident($2))[1]::name`,
    [table, index],
  );
  const [found] = rows;
  // An index of this name that no earlier run of this migration began is somebody else's. It is
  // kept, and Postgres refuses to make a second.
  if (found?.valid) return (await isIndexBegun(execute, index)) ? undefined : statement;
  await noteIndexBegun(execute, index);
  if (found) await execute(`drop index concurrently ${found.name}`);
  // A concurrent build waits for every older transaction in the database. A new table need not.
  const { rowCount: isEmpty } = await execute(
    'select where pg_relation_size(to_regclass($1)) = 0',
    [table],
  );
  return isEmpty
    ? withoutComments(statement).replace(/(\bindex)\s+concurrently\b/i, '$1')
    : statement;
}
