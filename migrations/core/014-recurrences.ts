import type { Migration } from '#database';
import { sql } from 'kysely';

/** How far each recurring command has come. */
export const recurrences: Migration = {
  name: '014-recurrences',
  up: (db) =>
    sql`
      create table myelin_recurrences (
        name text collate "C" primary key,
        -- No occurrence up to this time is scheduled any more.
        done_until timestamptz not null,
        -- The scheduled message of the latest occurrence, which the next one waits for.
        message_id uuid
      );

      -- A role that serves without owning the schema may do here what it may do with segments.
      do $$
      declare
        _grant record;
      begin
        for _grant in
          select privilege_type, case when grantee = 0 then 'public' else grantee::regrole::text end as role
          from pg_class, aclexplode(relacl) where oid = 'segments'::regclass
        loop
          execute format('grant %s on myelin_recurrences to %s', _grant.privilege_type, _grant.role);
        end loop;
      end $$;
    `.execute(db),
};
