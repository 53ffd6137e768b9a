import type { Migration } from '#database';
import { sql } from 'kysely';

/** Scheduled messages, and the sagas that send most of them. */
export const sagas: Migration = {
  name: '006-sagas',
  up: (db) =>
    sql`
      create table scheduled_messages (
        number bigint generated always as identity primary key,
        id uuid not null unique,
        kind text not null check (kind in ('command', 'event', 'deadline', 'saga-command')),
        name text not null,
        version integer not null,
        payload json not null,
        metadata json not null,
        scope_kind text,
        scope_type text,
        scope_id text collate "C",
        scheduled_at timestamptz not null default now(),
        due_at timestamptz not null,
        -- When a node may next take it: later than due_at while one has it, or after a failure.
        -- Infinity behind an older command of its saga. Null once it waits for an operator.
        claimable_at timestamptz,
        tries integer not null default 0,
        error text
      );
      create index scheduled_messages_claimable on scheduled_messages (claimable_at);
      create index scheduled_messages_by_scope
        on scheduled_messages (scope_id, scope_type, kind, due_at, number);
      create index scheduled_messages_saga_queues
        on scheduled_messages (scope_id, number) where kind = 'saga-command';

      create table sagas (
        id uuid primary key,
        number bigint generated always as identity unique,
        type text not null,
        -- The association that started it. This is its sequence, whose hash decides the segment.
        origin text collate "C" not null,
        version integer not null,
        state json not null,
        correlation_id text,
        traceparent text,
        started_at timestamptz not null default now(),
        updated_at timestamptz not null default now()
      );

      create table saga_associations (
        association text collate "C",
        type text,
        saga_id uuid references sagas on delete cascade,
        primary key (association, type, saga_id)
      );
      create index saga_associations_by_saga on saga_associations (saga_id);
    `.execute(db),
};
