import type { Migration } from '#database';
import { sql } from 'kysely';

const statements = [
  // Finds what is due in one queue without stepping over the backlog of another.
  `create index concurrently scheduled_messages_due
     on scheduled_messages ((name || ' ' || coalesce(scope_type, '')), claimable_at, number)`,
  // Finds the deadline before or after another in its scope, past any that have failed or been left.
  `create index concurrently scheduled_messages_turns
     on scheduled_messages ((scope_type || ' ' || scope_id), (left_by is not null), due_at, number)
     where kind = 'deadline' and tries = 0`,
  // Finds what a scope cancels by name.
  `create index concurrently scheduled_messages_cancellable
     on scheduled_messages ((scope_type || ' ' || scope_id || ' ' || name))
     where kind <> 'saga-command'`,
  // Finds the most overdue deadline, and the most overdue of the rest.
  `create index concurrently scheduled_messages_overdue
     on scheduled_messages ((kind = 'deadline'), due_at)`,
  // Lists what may be stuck.
  `create index concurrently scheduled_messages_stuck on scheduled_messages (number)
     where claimable_at is null or left_by is not null`,
  // Finds one sequence's sagas among all that share an association.
  'create index concurrently sagas_by_origin on sagas (origin)',
  // Finds the unreadable events that would have started a saga.
  `create index concurrently dead_letters_unreadable_by_type on dead_letters (type, sequence_id)
     where unreadable`,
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
