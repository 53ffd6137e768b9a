import type { Migration } from '#database';
import { sql } from 'kysely';

/** Ties processors to the derived and second tables that they fill. Format version 1 leaves these null. */
export const readModels: Migration = {
  name: '013-read-models',
  up: (db) =>
    sql`
      alter table processors
        -- The tables that are dropped with it.
        add column tables text[],
        -- For a derived table: whose it is, whether it has caught up with those of other shapes,
        -- and when a node last used it.
        add column projection text,
        add column serves boolean,
        add column used_at timestamptz,
        add column began_at timestamptz,
        add column rebuild_error text;
    `.execute(db),
};
