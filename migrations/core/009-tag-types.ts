import type { Migration } from '#database';
import { sql } from 'kysely';

/** About 30,000 rows, which one statement fills in well under a second. */
const PAGES_AT_ONCE = 200;

// append_events gives the type itself from the next migration on. This covers every insert until
// then, and any that is made by hand.
const preparations = [
  `alter table event_tags add column if not exists type text collate "C"`,
  `create or replace function myelin_type_of_tag() returns trigger language plpgsql
   set search_path from current set enable_seqscan = off as $$
   begin
     new.type := (select type from events where position = new.position);
     return new;
   end $$`,
  `create or replace trigger typed before insert on event_tags
   for each row when (new.type is null) execute function myelin_type_of_tag()`,
  `alter table event_tags drop constraint if exists typed,
     add constraint typed check (type is not null) not valid`,
];

const conclusions = [
  `alter table event_tags validate constraint typed`,
  // Partial, so that a search by tag alone cannot choose it, and then sort all that it finds.
  `create index concurrently event_tags_by_type on event_tags (tag, type, position)
     where type is not null`,
  `analyze event_tags`,
];

/** Indexes events by tag and type together. Appends go on while the stored tags get their types. */
export const tagTypes: Migration = {
  name: '009-tag-types',
  transaction: false,
  async up(db) {
    for (const statement of preparations) await sql.raw(statement).execute(db);
    const { rows } = await sql<{ pages: number }>`
      select pg_relation_size('event_tags') / current_setting('block_size')::integer as pages
    `.execute(db);
    // By place in the file, which reads both tables nearly in order.
    for (let page = 0; page < (rows[0]?.pages ?? 0); page += PAGES_AT_ONCE) {
      await sql`
        update event_tags t set type = coalesce((select type from events where position = t.position), '')
        where ctid >= ${`(${page},0)`}::tid and ctid < ${`(${page + PAGES_AT_ONCE},0)`}::tid and type is null
      `.execute(db);
    }
    for (const statement of conclusions) await sql.raw(statement).execute(db);
  },
};
