import type { Migration } from '#database';
import { sql } from 'kysely';

// A function keeps its plans for the life of its connection. Planned while the tables were small,
// they would scan them for ever.
const PLANNING = `
  set plan_cache_mode = force_generic_plan
  set enable_seqscan = off
  set enable_bitmapscan = off
  set jit = off`;

const RECORD = `"position" bigint, id uuid, type text, version integer, "time" bigint,
  tags text, metadata text, payload text, format text, data bytea`;

// A probe is one index range: of a tag, of a type, or of the whole log. The planner inlines this.
const matches = (name: string, order: 'asc' | 'desc') => `
  create function ${name}(
    _tag text, _more_tags text[], _types text[], _after bigint, _up_to bigint, _limit integer
  ) returns table (${RECORD}) language sql stable as $$
    select position, id, type, version, (date_part('epoch', time) * 1000)::bigint,
           array_to_string(tags, chr(10)), metadata::text, payload::text, format, data
    from (
      (select e.* from event_tags t
       cross join lateral (select * from events where position = t.position offset 0) e
       where _tag is not null and t.tag = _tag and t.position > _after and t.position <= _up_to
         and (_types is null or e.type = any (_types))
         and (_more_tags is null or e.tags @> _more_tags)
       order by t.position ${order} limit _limit)
      union all
      (select * from events e
       where _tag is null and _types is not null
         -- With a plain "=", the primary key would give this order too, and might be chosen.
         and e.type = any (array[_types[1]]) and e.position > _after and e.position <= _up_to
       order by e.type ${order}, e.position ${order} limit _limit)
      union all
      (select * from events e
       where _tag is null and _types is null and e.position > _after and e.position <= _up_to
       order by e.position ${order} limit _limit)
    ) found
  $$;`;

// Stable, so the head and all the reads of a batch come from one snapshot.
// The caller merges what the probes of one read have found.
const read = (name: string, matching: string) => `
  create function ${name}(_probes json) returns table (read integer, ${RECORD})
  language plpgsql stable ${PLANNING} as $$
  declare
    _head bigint := (select coalesce(max(e.position), 0) from events e);
  begin
    -- The first row holds no event: its position is the head, and its version the era.
    "position" := _head;
    version := store_era();
    return next;
    return query
      select p.read, e.*
      from json_to_recordset(_probes) as p(read integer, tag text, more_tags text[], types text[],
        after bigint, up_to bigint, "limit" integer)
      cross join lateral ${matching}(
        p.tag, p.more_tags, p.types, p.after, coalesce(p.up_to, _head), p."limit") e;
  end $$;`;

const positions = `
  create function last_positions(_probes json, _up_to bigint, _limit integer)
  returns setof bigint language plpgsql stable ${PLANNING} as $$
  begin
    return query
      select distinct m.position
      from json_to_recordset(_probes) as p(tag text, more_tags text[], types text[])
      cross join lateral last_matches(p.tag, p.more_tags, p.types, 0, _up_to, _limit) m;
  end $$;`;

const era = `
  -- Changes with a restart, a failover or a restore: whenever the log might have moved back.
  create function store_era() returns integer language sql stable as $$
    select hashfloat8(date_part('epoch', pg_postmaster_start_time()))
         # pg_relation_filenode('events')::integer
  $$;`;

const lock = `
  -- Held until commit, so position order is commit order. A silent holder soon loses it.
  create function lock_events() returns void language plpgsql as $$
  begin
    -- At any other level, the checks would use a snapshot from before the lock.
    if current_setting('transaction_isolation') <> 'read committed' then
      raise 'Events can be appended only at the isolation level read committed.';
    end if;
    perform set_config('idle_in_transaction_session_timeout', '2000', true),
            pg_advisory_xact_lock(hashtext('events'), 'events'::regclass::oid::integer);
  end $$;`;

// No event of a batch matches a later condition of that batch (the caller holds such appends back
// for the next, and a follower names its leader in place of a condition), so all conditions can be
// checked at once, and all events inserted at once.
const append = `
  create function append_events(
    _lock boolean, _conditions json, _events json, _outcomes json, _followers json
  ) returns json language plpgsql ${PLANNING} as $$
  declare
    _head bigint;
    _era integer := store_era();
    _repeats integer[] := '{}';
    _refused integer[];
    _conflicts json;
    _follower record;
  begin
    if _lock then perform lock_events(); end if;
    -- Each statement from here on takes its snapshot after the lock.
    _head := (select coalesce(max(position), 0) from events);

    if _outcomes is not null then
      _repeats := array(
        select o.append from json_to_recordset(_outcomes) as o(append integer, key text)
        where (select expires_at > now() from command_outcomes stored where stored.key = o.key));
    end if;

    -- Conflicts are rare, and the exact check is slow to start. So first look whether any
    -- condition's tag has been used at all since its marker.
    if exists (
      select from json_to_recordset(_conditions) as c(tag text, after bigint, era integer)
      where c.tag is null or c.after > _head or c.era <> _era or (
        select true from event_tags t where t.tag = c.tag and t.position > c.after limit 1)
    ) then
      select array_agg(c.append), json_agg(json_build_object(
               'append', c.append,
               'event', case when m.position is not null then
                 json_build_object('position', m.position, 'id', m.id, 'name', m.type) end))
      into _refused, _conflicts
      from json_to_recordset(_conditions)
        as c(append integer, tag text, more_tags text[], types text[], after bigint, era integer)
      left join lateral first_matches(c.tag, c.more_tags, c.types, c.after, _head, 1) m on true
      where m.position is not null or c.after > _head or c.era <> _era;
    end if;
    _refused := _repeats || _refused;

    -- An append that was decided on the events of an earlier one falls with it.
    if _followers is not null and _refused <> '{}' then
      for _follower in
        select * from json_to_recordset(_followers) as f(append integer, leader integer)
      loop
        if _follower.leader = any (_refused) then _refused := _refused || _follower.append; end if;
      end loop;
    end if;

    with accepted as (
      select _head + row_number() over (order by e.ordinality) as position, e.*
      from rows from (json_to_recordset(_events) as (
        append integer, id uuid, "time" timestamptz, version integer, type text, tags text[],
        correlation_id text, metadata text, payload text, format text, data text
      )) with ordinality e
      where e.append <> all (_refused)
    ), tagged as (
      insert into event_tags (position, tag) select position, unnest(tags) from accepted
    )
    insert into events
      (position, id, time, version, type, tags, correlation_id, metadata, payload, format, data)
    select position, id, time, version, type, tags, correlation_id, metadata::json, payload::json,
           format, decode(data, 'base64')
    from accepted;

    if _outcomes is not null then
      insert into command_outcomes (key, fingerprint, outcome, position, expires_at)
      select o.key, o.fingerprint, o.outcome::json,
             coalesce(appended.position, o.position),
             coalesce(now() + o.ttl_ms * interval '1 millisecond', 'infinity')
      from json_to_recordset(_outcomes) as o(
        append integer, key text, fingerprint text, outcome text, position bigint, ttl_ms bigint)
      left join (
        select append, _head + sum(count(*)) over (order by append) as position
        from json_to_recordset(_events) as e(append integer)
        where append <> all (_refused) group by append
      ) appended using (append)
      where o.append <> all (_refused)
      on conflict (key) do update set
        fingerprint = excluded.fingerprint, outcome = excluded.outcome,
        position = excluded.position, expires_at = excluded.expires_at;
    end if;

    return json_build_object(
      'head', _head, 'era', _era, 'repeats', _repeats, 'conflicts', coalesce(_conflicts, '[]'));
  end $$;`;

/** The functions through which all events are appended and read. */
export const eventFunctions: Migration = {
  name: '002-event-functions',
  up: (db) =>
    sql
      .raw(
        [
          era,
          lock,
          matches('first_matches', 'asc'),
          matches('last_matches', 'desc'),
          read('read_events', 'first_matches'),
          read('read_events_backwards', 'last_matches'),
          positions,
          append,
        ].join('\n'),
      )
      .execute(db),
};
