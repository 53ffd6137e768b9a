import type { Migration } from '#database';
import { sql } from 'kysely';

const statements = [
  // Lists one processor's parked sequences without stepping over those of another.
  'create index concurrently dead_sequences_oldest on dead_sequences (processor, id)',
  `create index concurrently dead_sequences_due on dead_sequences (processor, retry_at, id)
     where retry_at is not null`,
  // Finds the unreadable letters that an event with this tag must not overtake.
  `create index concurrently dead_letters_unreadable_by_tag
     on dead_letters ((tags[1]), sequence_id, position) where unreadable`,
  'create index concurrently query_interests_by_mailbox on query_interests (mailbox, topic)',
];

/** Indexes that keep the cost of dead letters and of mailboxes apart from how many there are. */
export const backlogIndexes: Migration = {
  name: '012-backlog-indexes',
  transaction: false,
  async up(db) {
    for (const statement of statements) await sql.raw(statement).execute(db);
  },
};
