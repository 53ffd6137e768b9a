import type { Migration } from '#database';
import { sql } from 'kysely';

/** Finds what is due under one name without stepping over the backlog of another. */
export const dueMessages: Migration = {
  name: '011-due-messages',
  transaction: false,
  up: (db) =>
    sql`create index concurrently scheduled_messages_due on scheduled_messages (name, claimable_at)`.execute(
      db,
    ),
};
