import type { Migration } from '#database';
import { sql } from 'kysely';

/**
 * What each release has defined, and which definition has handled which part of the log. The tables
 * have a prefix because they join schemas in which services have tables of their own.
 */
export const definitions: Migration = {
  name: '007-definitions',
  up: (db) =>
    sql`
      create table myelin_definitions (
        fingerprint text primary key,
        rank integer not null,
        revision integer not null unique,
        since bigint not null,
        retired boolean not null default false,
        definition json not null
      );

      -- A definition was in charge of a processor from one position to another. The last is open.
      create table myelin_processor_terms (
        processor text not null,
        definition text not null,
        after bigint not null,
        up_to bigint
      );
      create index on myelin_processor_terms (processor);

      -- A role that serves without owning the schema may do here what it may do with segments.
      do $$
      declare
        _grant record;
      begin
        for _grant in
          select privilege_type, case when grantee = 0 then 'public' else grantee::regrole::text end as role
          from pg_class, aclexplode(relacl) where oid = 'segments'::regclass
        loop
          execute format('grant %s on myelin_definitions, myelin_processor_terms to %s',
            _grant.privilege_type, _grant.role);
        end loop;
      end $$;
    `.execute(db),
};
