import type { Migration } from '#database';
import { sql } from 'kysely';

/**
 * The mailboxes through which query updates reach the nodes with subscribers. They are unlogged: a
 * crash empties them, each node then finds its mailbox gone, and its subscribers start afresh.
 */
export const subscriptions: Migration = {
  name: '005-subscriptions',
  up: (db) =>
    sql`
      create unlogged table query_mailboxes (
        id uuid primary key,
        expires_at timestamptz not null
      );

      create unlogged table query_interests (
        topic text collate "C",
        mailbox uuid,
        query text not null,
        primary key (topic, mailbox)
      );
      create index query_interests_by_query on query_interests (query);

      create unlogged table query_updates (
        mailbox uuid,
        id bigint generated always as identity,
        topic text not null,
        kind text not null,
        body text not null,
        position bigint,
        xid xid8 not null default pg_current_xact_id(),
        primary key (mailbox, id)
      );
    `.execute(db),
};
