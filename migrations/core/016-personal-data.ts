import type { Migration } from '#database';
import { sql } from 'kysely';

/** The keys that encrypt personal data. */
export const personalData: Migration = {
  name: '016-personal-data',
  up: (db) =>
    sql`
      -- One for each master key that the store has had. It wraps subjects' keys, and its master wraps it.
      create table myelin_wrapping_keys (
        number integer primary key,
        master text not null unique,
        wrapped bytea not null
      );

      -- A subject has one key, or more if its first writes raced. Once erased, it has one row with no key.
      create table myelin_subject_keys (
        subject text collate "C",
        id text collate "C",
        wrapping_key integer,
        wrapped bytea,
        primary key (subject, id),
        check ((wrapping_key is null) = (wrapped is null))
      );
      create index myelin_subject_keys_by_wrapping on myelin_subject_keys (wrapping_key);

      -- Takes the answer of append_events, and stores the keys of the appends that were stored.
      create function myelin_keep_keys(_answer json, _keys json) returns json language plpgsql as $$
      declare
        _refused integer[] := array(
          select value::integer from json_array_elements_text(_answer -> 'repeats')
          union all
          select (value ->> 'append')::integer from json_array_elements(_answer -> 'conflicts'));
      begin
        insert into myelin_subject_keys (subject, id, wrapping_key, wrapped)
        select subject, id, wrapping_key, decode(wrapped, 'base64')
        from json_to_recordset(_keys)
          as k(append integer, subject text, id text, wrapping_key integer, wrapped text)
        where append <> all (_refused);
        return _answer;
      end $$;

      -- The head of the log when a processor's tables were last empty. They hold nothing erased before.
      alter table processors add column emptied_at bigint;

      -- A role that serves without owning the schema may do here what it may do with segments.
      do $$
      declare
        _grant record;
      begin
        for _grant in
          select privilege_type, case when grantee = 0 then 'public' else grantee::regrole::text end as role
          from pg_class, aclexplode(relacl) where oid = 'segments'::regclass
        loop
          execute format('grant %s on myelin_wrapping_keys, myelin_subject_keys to %s', _grant.privilege_type, _grant.role);
          execute format('grant execute on function myelin_keep_keys to %s', _grant.role);
        end loop;
      end $$;
    `.execute(db),
};
