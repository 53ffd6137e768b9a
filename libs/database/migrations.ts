import { FrameworkError, messageOf } from '#messaging/internal';
import pg from 'pg';
import type { Database } from './database.ts';
import { kyselyOver, type Db } from './kysely.ts';
import type { Execute } from './transaction.ts';

/** One change to the schema. Once released, it is never edited. */
export interface Migration {
  readonly name: string;
  readonly up: (db: Db) => Promise<unknown>;
  /** Releases that do not know this migration cannot work after it, and will refuse to start. */
  readonly breaking?: boolean;
}

/** Migrations in order, with a history of their own, so that sets never interleave. */
export interface MigrationSet {
  readonly name: string;
  readonly migrations: readonly Migration[];
}

/** What `migrate` found. Each migration is named `set/name`. */
export interface MigrationReport {
  readonly applied: readonly string[];
  /** In the database, but unknown to this release: a newer one has been here. */
  readonly newer: readonly string[];
}

/**
 * Applies the missing migrations in one transaction. Any number of nodes may call it at once.
 * With `apply` false it changes nothing, and throws if any is missing.
 */
export async function migrate(
  database: Database,
  sets: readonly MigrationSet[],
  { apply = true }: { apply?: boolean } = {},
): Promise<MigrationReport> {
  const { schema } = database.options;
  const known = byName(sets);
  return database.pool.transaction(async (execute) => {
    await execute('set local lock_timeout = 0');
    await execute(`select pg_advisory_xact_lock(hashtext('migrations'), hashtext($1))`, [schema]);
    const history = await readHistory(execute, schema, apply);
    const newer = [...history.keys()].filter((name) => !known.has(name));
    const breaking = newer.find((name) => history.get(name));
    if (breaking) {
      throw refusal(
        `A newer release applied the breaking migration ${breaking}. Run that release.`,
      );
    }
    const missing = [...known].filter(([name]) => !history.has(name));
    for (const [name, { up, breaking = false }] of missing) {
      if (!apply) throw refusal(`The database lacks the migration ${name}. Run migrate first.`);
      try {
        await up(kyselyOver(execute));
      } catch (cause) {
        throw refusal(`The migration ${name} failed: ${messageOf(cause)}`, cause);
      }
      await execute('insert into migrations (name, breaking) values ($1, $2)', [name, breaking]);
    }
    return { applied: missing.map(([name]) => name), newer };
  }, 0);
}

function byName(sets: readonly MigrationSet[]): Map<string, Migration> {
  const known = new Map<string, Migration>();
  for (const set of sets) {
    for (const migration of set.migrations) {
      const name = `${set.name}/${migration.name}`;
      if (known.has(name)) throw refusal(`Two migrations are named ${name}.`);
      known.set(name, migration);
    }
  }
  return known;
}

/** Each applied migration, and whether it is breaking. */
async function readHistory(
  execute: Execute,
  schema: string,
  create: boolean,
): Promise<Map<string, boolean>> {
  // Asked first, because even CREATE … IF NOT EXISTS needs the right to create.
  const { rows: found } = await execute<{ migrated: boolean }>(
    `select exists (select from pg_class where relnamespace = n.oid and relname = 'migrations') as migrated
     from pg_namespace n where nspname = $1`,
    [schema],
  );
  const table = `${pg.escapeIdentifier(schema)}.migrations`;
  if (!found[0]?.migrated) {
    if (!create) return new Map();
    if (!found[0]) await execute(`create schema ${pg.escapeIdentifier(schema)}`);
    await execute(`create table ${table} (
      name text primary key,
      breaking boolean not null,
      applied_at timestamptz not null default now()
    )`);
  }
  const { rows } = await execute<{ name: string; breaking: boolean }>(
    `select name, breaking from ${table}`,
  );
  return new Map(rows.map(({ name, breaking }) => [name, breaking]));
}

function refusal(message: string, cause?: unknown): FrameworkError {
  return new FrameworkError('startup-failed', message, { cause });
}
