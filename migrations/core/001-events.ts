import type { Migration } from '#database';
import { sql } from 'kysely';

/** The log, its index of tags, and the outcomes of commands that had an idempotency key. */
export const events: Migration = {
  name: '001-events',
  up: (db) =>
    sql`
      create table events (
        position bigint primary key,
        id uuid not null,
        time timestamptz not null,
        version integer not null,
        type text collate "C" not null,
        tags text[] collate "C" not null,
        correlation_id text collate "C",
        -- json, not jsonb, which refuses the character zero. SQL never looks inside them.
        metadata json not null,
        payload json,
        -- A payload in a binary format, instead.
        format text,
        data bytea,
        check ((payload is null) <> (data is null))
      );
      -- Partial, so that they cannot serve a search by position alone. While the table is small
      -- the planner finds that as cheap as the primary key, and it would read the whole index.
      create index events_by_type on events (type, position) where type is not null;
      create index events_by_correlation on events (correlation_id, position)
        where correlation_id is not null;

      create table event_tags (
        position bigint not null,
        tag text collate "C" not null,
        primary key (tag, position)
      );

      create table command_outcomes (
        key text collate "C" primary key,
        fingerprint text not null,
        outcome json not null,
        position bigint not null,
        expires_at timestamptz not null
      );
      create index command_outcomes_by_expiry on command_outcomes (expires_at);
    `.execute(db),
};
