import type { Migration } from '#database';
import { sql } from 'kysely';

// Where the summaries have run, their derived tables take these over with all their rows.
export const derivedSummaries: Migration = {
  name: '002-derived-summaries',
  up: (db) =>
    sql`
      do $$ begin
        if not exists (select from processors) then
          drop table account_summaries, transfer_summaries;
        end if;
      end $$;
    `.execute(db),
};
