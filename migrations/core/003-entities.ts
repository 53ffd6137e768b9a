import type { Migration } from '#database';
import { sql } from 'kysely';

/** Snapshots of event-sourced entities, and the rows of state-stored ones. */
export const entities: Migration = {
  name: '003-entities',
  up: (db) =>
    sql`
      create table snapshots (
        entity text collate "C",
        id text collate "C",
        revision text not null,
        checksum text not null,
        position bigint not null,
        version bigint not null,
        -- JSON text, or null for a deleted entity.
        state text,
        taken_at timestamptz not null default now(),
        primary key (entity, id)
      ) with (fillfactor = 70);

      create table entity_states (
        entity text collate "C",
        id text collate "C",
        version bigint not null,
        -- Null for a deleted entity.
        state json,
        primary key (entity, id)
      );
    `.execute(db),
};
