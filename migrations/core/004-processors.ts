import type { Migration } from '#database';
import { sql } from 'kysely';

/** Processors, their segments and claims, and their dead letters. */
export const processors: Migration = {
  name: '004-processors',
  up: (db) =>
    sql`
      create table token_storage (id uuid primary key);
      insert into token_storage values (gen_random_uuid());

      create table nodes (
        id text primary key,
        processors text[] not null,
        expires_at timestamptz not null
      );

      create table processors (
        name text primary key,
        paused boolean not null default false
      );

      -- One counter for all segments, so that a segment which is merged away and split off again
      -- never repeats an epoch.
      create sequence epochs;

      create table segments (
        processor text references processors on delete cascade,
        id integer,
        mask integer not null,
        epoch bigint not null default nextval('epochs'),
        -- JSON text. The next two columns are derived from it.
        token text not null,
        position bigint not null,
        replaying boolean not null,
        owner text,
        renewed_at timestamptz not null default now(),
        held_until timestamptz not null default '-infinity',
        error text,
        primary key (processor, id)
      ) with (fillfactor = 30);

      create table dead_sequences (
        id bigint generated always as identity primary key,
        processor text not null references processors on delete cascade,
        component text not null,
        sequence text collate "C" not null,
        size integer not null,
        retry_at timestamptz,
        unique (processor, component, sequence)
      );

      create table dead_letters (
        id bigint generated always as identity primary key,
        sequence_id bigint not null references dead_sequences on delete cascade,
        position bigint not null,
        type text not null,
        tags text[] not null,
        record json not null,
        cause text,
        tries integer not null,
        diagnostics json not null,
        replayed boolean not null,
        unreadable boolean not null,
        parked_at timestamptz not null default now(),
        tried_at timestamptz
      );
      create index dead_letters_in_order on dead_letters (sequence_id, position, id);
    `.execute(db),
};
