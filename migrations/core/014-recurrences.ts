import type { Migration } from '#database';
import { sql } from 'kysely';

/** How far each recurring command has come. */
export const recurrences: Migration = {
  name: '014-recurrences',
  up: (db) =>
    sql`
      create table myelin_recurrences (
        name text collate "C" primary key,
        -- No occurrence up to this time is scheduled any more.
        done_until timestamptz not null,
        -- The scheduled message of the latest occurrence, which the next one waits for.
        message_id uuid
      );
    `.execute(db),
};
