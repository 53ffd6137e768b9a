import type { Migration } from '#database';
import { sql } from 'kysely';

// One statement at a time, so that it never holds one busy table while it waits for another.
const statements = [
  // The processors that the node would run; whether it delivers scheduled messages; what it defines.
  `alter table nodes add column if not exists runs text[], add column if not exists delivers boolean,
     add column if not exists definitions text[]`,

  // The definition in charge, and those rolled back that work is still kept for; where the processor
  // began, and the head of the log at that time; and the name that it has been moved to.
  `alter table processors add column if not exists definition text, add column if not exists awaited text[],
     add column if not exists started_after bigint, add column if not exists history_until bigint,
     add column if not exists moved_to text`,

  // The definitions that have handled the saga, and that it may be waiting for.
  `alter table sagas add column if not exists definition text`,
  `create index concurrently sagas_by_definition on sagas (type, coalesce(definition, ''), version)`,

  // The release that could not deliver the message, and when other releases may take it.
  `alter table scheduled_messages add column if not exists left_by text,
     add column if not exists offered_at timestamptz`,
  `create index concurrently scheduled_messages_left on scheduled_messages (left_by, offered_at)
     where left_by is not null`,
  `create index concurrently scheduled_messages_by_name
     on scheduled_messages (name, version, kind, coalesce(scope_kind, ''), coalesce(scope_type, ''))`,

  `create index concurrently dead_letters_unreadable on dead_letters (sequence_id) where unreadable`,
];

/** Ties nodes and stored work to definitions. Nodes of format version 1 leave these columns null. */
export const definitionColumns: Migration = {
  name: '008-definition-columns',
  transaction: false,
  async up(db) {
    for (const statement of statements) await sql.raw(statement).execute(db);
  },
};
