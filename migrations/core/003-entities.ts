import type { Migration } from '#database';
import { sql } from 'kysely';

/** Snapshots of event-sourced entities, and the rows of state-stored ones. */
export const entities: Migration = {
  name: '003-entities',
  up: (db) =>
    sql`
      create table snapshots (
        entity text collate "C",
        id text collate "C",
        revision text not null,
        checksum text not null,
        position bigint not null,
        version bigint not null,
        -- JSON text, or null for a deleted entity.
        state text,
        taken_at timestamptz not null default now(),
        primary key (entity, id)
      ) with (fillfactor = 70);

      -- Like read_events, but each probe starts after its entity's snapshot, if there is one. The
      -- snapshot is a row without an id: its payload is the state, and its metadata the checksum.
      create function read_from_snapshots(_probes json) returns table (
        read integer, "position" bigint, id uuid, type text, version bigint, "time" bigint,
        tags text, metadata text, payload text, format text, data bytea
      ) language plpgsql stable set plan_cache_mode = force_generic_plan set enable_seqscan = off
        set enable_bitmapscan = off set jit = off as $$
      declare
        _head bigint := (select coalesce(max(e.position), 0) from events e);
      begin
        "position" := _head;
        version := store_era();
        return next;
        return query
          select p.read, found.*
          from json_to_recordset(_probes) as p(read integer, tag text, more_tags text[],
            types text[], "limit" integer, entity text, id text, revision text)
          left join lateral (
            select * from snapshots s
            where s.entity = p.entity and s.id = p.id and s.revision = p.revision offset 0) s on true
          cross join lateral (
            select s.position, null::uuid, null, s.version,
                   (date_part('epoch', s.taken_at) * 1000)::bigint,
                   null, s.checksum, s.state, null, null::bytea
            where s.position is not null
            union all
            select * from first_matches(
              p.tag, p.more_tags, p.types, coalesce(s.position, 0), _head, p."limit")) found;
      end $$;

      create table entity_states (
        entity text collate "C",
        id text collate "C",
        version bigint not null,
        -- Null for a deleted entity.
        state json,
        primary key (entity, id)
      );
    `.execute(db),
};
