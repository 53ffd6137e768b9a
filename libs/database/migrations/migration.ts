import { checkOptions, FrameworkError } from '#messaging/internal';
import type { Db } from '../kysely.ts';

/** One change to the schema. Once released, it is never edited. */
export interface Migration {
  readonly name: string;
  /** Runs again from its start if it meets a lock, so it should act only through `db`. */
  readonly up: (db: Db) => Promise<unknown>;
  /** Releases that do not know this migration cannot work after it, and will refuse to start. */
  readonly breaking?: boolean;
  /**
   * False commits each statement by itself, as `CREATE INDEX CONCURRENTLY` demands. After a crash
   * the migration runs again from its start, so its other statements need `IF NOT EXISTS`.
   */
  readonly transaction?: boolean;
  /** Migrations of later sets that this one builds on, each as `set/name`. */
  readonly after?: readonly string[];
}

/** Migrations in order, with a history of their own. */
export interface MigrationSet {
  readonly name: string;
  readonly migrations: readonly Migration[];
}

/** Every migration by `set/name`: set by set, except that each follows those it builds on. */
export function inOrder(sets: readonly MigrationSet[]): Map<string, Migration> {
  const declared = new Map<string, { migration: Migration; needs: string[] }>();
  for (const set of sets) {
    let previous: string[] = [];
    for (const migration of set.migrations) {
      const name = `${set.name}/${migration.name}`;
      checkOptions(
        `The migration ${name}`,
        migration,
        ['name', 'up', 'breaking', 'transaction', 'after'],
        ['down'],
      );
      if (declared.has(name)) throw refusal(`Two migrations are named ${name}.`);
      declared.set(name, { migration, needs: [...previous, ...(migration.after ?? [])] });
      previous = [name];
    }
  }
  const ordered = new Map<string, Migration>();
  const place = (name: string, waiting: readonly string[]): void => {
    if (ordered.has(name)) return;
    const found = declared.get(name);
    if (!found) throw refusal(`The migration ${waiting.at(-1)} follows ${name}, which is unknown.`);
    if (waiting.includes(name)) throw refusal(`The migration ${name} would have to follow itself.`);
    for (const need of found.needs) place(need, [...waiting, name]);
    ordered.set(name, found.migration);
  };
  for (const name of declared.keys()) place(name, []);
  return ordered;
}

export function refusal(message: string, cause?: unknown): FrameworkError {
  return new FrameworkError('startup-failed', message, { cause });
}
