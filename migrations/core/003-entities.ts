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

      -- A function, so that it is not planned anew for every batch of loads.
      create function find_snapshots(_entities text[], _ids text[]) returns table (
        n bigint, revision text, checksum text, "position" bigint, version bigint, state text,
        "takenAtMs" float8, era integer
      ) language plpgsql stable set plan_cache_mode = force_generic_plan set enable_seqscan = off
        set jit = off as $$
      begin
        return query
          select wanted.n, s.revision, s.checksum, s.position, s.version, s.state,
                 date_part('epoch', s.taken_at) * 1000, (select store_era())
          from unnest(_entities, _ids) with ordinality as wanted(entity, id, n)
          cross join lateral (
            select * from snapshots where entity = wanted.entity and id = wanted.id offset 0) s;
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
