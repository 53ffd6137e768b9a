import type { Migration } from '#database';
import { sql } from 'kysely';

/** The ranges of positions that were imported, whose events have had their effects elsewhere. */
export const imports: Migration = {
  name: '015-imports',
  up: (db) =>
    sql`
      create table myelin_imports (
        after bigint not null,
        up_to bigint primary key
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
          execute format('grant %s on myelin_imports to %s', _grant.privilege_type, _grant.role);
        end loop;
      end $$;
    `.execute(db),
};
