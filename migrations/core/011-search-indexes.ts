import type { Migration } from '#database';
import { sql } from 'kysely';

const statements = [
  // Finds what is due under one name without stepping over the backlog of another.
  'create index concurrently scheduled_messages_due on scheduled_messages (name, claimable_at)',
  // Finds the updates that have committed since a snapshot.
  'create index concurrently query_updates_by_transaction on query_updates (xid)',
  // With the position in its key, a plan made on a small table would look positions up in this index.
  'create index concurrently events_by_time on events (time) include (position)',
];

/** Indexes for the searches that would otherwise cost as much as their table holds. */
export const searchIndexes: Migration = {
  name: '011-search-indexes',
  transaction: false,
  async up(db) {
    for (const statement of statements) await sql.raw(statement).execute(db);
  },
};
