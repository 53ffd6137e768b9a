import type { Migration } from '#database';
import { sql } from 'kysely';

/** The ranges of positions that were imported, whose events have had their effects elsewhere. */
export const imports: Migration = {
  name: '015-imports',
  up: (db) =>
    sql`
      create table myelin_imports (
        after bigint not null,
        up_to bigint primary key
      );
    `.execute(db),
};
