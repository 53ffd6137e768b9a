import type { Migration } from '#database';
import { sql } from 'kysely';

// A function keeps its plans for the life of its connection. Planned while the tables were small,
// they would scan them for ever.
const PLANNING = `
  set plan_cache_mode = force_generic_plan
  set enable_seqscan = off
  set enable_bitmapscan = off
  set jit = off`;

const recordWith = (version: 'integer' | 'bigint') => `"position" bigint, id uuid, type text,
  version ${version}, "time" bigint, tags text, metadata text, payload text, format text, data bytea`;

const RECORD = recordWith('integer');
const IDENTITY = `e.position, e.id, e.type, e.version, (date_part('epoch', e.time) * 1000)::bigint`;
const CONTENT = [
  'array_to_string(e.tags, chr(10))',
  'e.metadata::text',
  'e.payload::text',
  'e.format',
  'e.data',
];

// An upper bound that needs no value to be unpacked. A compressed one may be as large as any event.
const SIZE = `case when coalesce(pg_column_compression(e.payload), pg_column_compression(e.metadata),
                                 pg_column_compression(e.data), pg_column_compression(e.tags)) is null
  then coalesce(pg_column_size(e.payload), pg_column_size(e.data))
       + pg_column_size(e.metadata) + pg_column_size(e.tags)
  else 262144 end`;

// Once a statement has used up its budget of bytes, events come without their content, and the
// caller fetches as many as fit with myelin_events_at. Nodes of format version 1 give no budget.
const CONTENT_IN_BUDGET = CONTENT.map(
  (column) => `case when budget is null or spent <= budget then ${column} end`,
).join(', ');

const directions = [
  { end: 'first', order: 'asc', onwards: '>=', step: '+ 1', start: '_after + 1', furthest: 'max' },
  { end: 'last', order: 'desc', onwards: '<=', step: '- 1', start: '_up_to', furthest: 'min' },
] as const;

type Direction = (typeof directions)[number];

// With a plain "=" on the type, the primary key would give this order too, and might be chosen.
const ofTagAndType = (
  { order }: Direction,
  tag: string,
  type: string,
  range: string,
  limit: string,
) => `
  (select t.position from event_tags t
   where t.tag = ${tag} and t.type = any (array[${type}]) and ${range}
   order by t.type ${order}, t.position ${order} limit ${limit})`;

const ofTag = ({ order }: Direction, tag: string, range: string, limit: string) => `
  (select t.position from event_tags t where t.tag = ${tag} and ${range}
   order by t.position ${order} limit ${limit})`;

const IN_RANGE = 't.position > _after and t.position <= _up_to';

// Each tag in turn leaps to the position that the others have reached, so the rarest sets the cost.
function withAllTags(direction: Direction): string {
  const { end, onwards, step, start, furthest } = direction;
  const range = `t.position ${onwards} _from and ${IN_RANGE}`;
  return `
  create function myelin_${end}_with_tags(
    _tags text[], _type text, _after bigint, _up_to bigint, _limit integer
  ) returns setof bigint language plpgsql stable ${PLANNING} as $$
  declare
    _from bigint := ${start};
    _agree boolean;
  begin
    while _limit is null or _limit > 0 loop
      select ${furthest}(position), min(position) = max(position) into _from, _agree
      from unnest(_tags) as wanted(tag), lateral (
        select * from ${ofTag(direction, 'wanted.tag', range, '1')} untyped where _type is null
        union all ${ofTagAndType(direction, 'wanted.tag', '_type', range, '1')}) found
      having count(*) = cardinality(_tags);
      exit when _from is null;
      if _agree then
        return next _from;
        _from := _from ${step};
        _limit := _limit - 1;
      end if;
    end loop;
  end $$;`;
}

// A probe is one index range for each of its types. The planner inlines both functions.
function matching(direction: Direction): string {
  const { end, order } = direction;
  const parameters = `_tag text, _more_tags text[], _types text[], _after bigint, _up_to bigint, _limit integer`;
  return `
  create function myelin_${end}_events(${parameters}) returns setof events language sql stable as $$
    (select e.* from (
       select * from ${ofTag(direction, '_tag', IN_RANGE, '_limit')} untyped
       where _types is null and _more_tags is null
       union all
       (select m.position from (select distinct unnest(_types)) as wanted(type),
          lateral ${ofTagAndType(direction, '_tag', 'wanted.type', IN_RANGE, '_limit')} m
        where _types is not null and _more_tags is null order by m.position ${order} limit _limit)
       union all
       (select m.position from (select distinct unnest(coalesce(_types, '{null}'))) as wanted(type),
          myelin_${end}_with_tags(_tag || _more_tags, wanted.type, _after, _up_to, _limit) m(position)
        where _more_tags is not null order by m.position ${order} limit _limit)
     ) t cross join lateral (select * from events where position = t.position offset 0) e
     where _tag is not null)
    union all
    (select * from events e
     where _tag is null and _types is not null
       and e.type = any (array[_types[1]]) and e.position > _after and e.position <= _up_to
     order by e.type ${order}, e.position ${order} limit _limit)
    union all
    (select * from events e
     where _tag is null and _types is null and e.position > _after and e.position <= _up_to
     order by e.position ${order} limit _limit)
  $$;

  create or replace function ${end}_matches(${parameters})
  returns table (${RECORD}) language sql stable as $$
    select ${IDENTITY}, ${CONTENT.join(', ')}
    from myelin_${end}_events(_tag, _more_tags, _types, _after, _up_to, _limit) e
  $$;`;
}

// Stable, so the head and all the reads of a batch come from one snapshot. The first row holds no
// event: its position is the head, and its version the era. The caller merges the probes of a read.
const reading = (name: string, record: string, query: string) => `
  create or replace function ${name}(_probes json) returns table (read integer, ${record})
  language plpgsql stable ${PLANNING} as $$
  declare
    _head bigint := (select coalesce(max(e.position), 0) from events e);
  begin
    "position" := _head;
    version := store_era();
    return next;
    return query ${query};
  end $$;`;

const read = (name: string, { end }: Direction) =>
  reading(
    name,
    RECORD,
    `
    select e.read, ${IDENTITY}, ${CONTENT_IN_BUDGET} from (
      select p.read, p.budget, e.*, sum(${SIZE}) over (rows unbounded preceding) as spent
      from json_to_recordset(_probes) as p(read integer, tag text, more_tags text[], types text[],
        after bigint, up_to bigint, "limit" integer, budget integer)
      cross join lateral myelin_${end}_events(
        p.tag, p.more_tags, p.types, p.after, coalesce(p.up_to, _head), p."limit") e) e`,
  );

// Each probe starts after its snapshot, if there is one. The snapshot is a row without an id: its
// payload is the state, and its metadata the checksum. Past the budget, it comes without either.
const readFromSnapshots = reading(
  'read_from_snapshots',
  recordWith('bigint'),
  `
    with probes as materialized (
      select p.*, s.position, s.version, s.taken_at, s.checksum, s.state,
             sum(octet_length(s.state)) over (rows between unbounded preceding and 1 preceding)
               > p.budget as late
      from json_to_recordset(_probes) as p(read integer, tag text, more_tags text[], types text[],
        "limit" integer, budget integer, entity text, id text, revision text)
      left join lateral (
        select * from snapshots s
        where s.entity = p.entity and s.id = p.id and s.revision = p.revision offset 0) s on true)
    select p.read, p.position, null::uuid, null, p.version, (date_part('epoch', p.taken_at) * 1000)::bigint,
           null, case when late is not true then p.checksum end,
           case when late is not true then p.state end, null, null::bytea
    from probes p where p.position is not null
    union all
    select e.read, ${IDENTITY}, ${CONTENT_IN_BUDGET} from (
      select p.read, p.budget, e.*, sum(${SIZE}) over (rows unbounded preceding) as spent
      from probes p cross join lateral myelin_first_events(
        p.tag, p.more_tags, p.types, coalesce(p.position, 0), _head, p."limit") e) e`,
);

// A loop, so that nothing past the budget is unpacked. It gives at least one event.
const eventsAt = `
  create function myelin_events_at(_positions bigint[], _budget integer) returns table (${RECORD})
  language plpgsql stable ${PLANNING} as $$
  declare
    _position bigint;
  begin
    foreach _position in array _positions loop
      select ${IDENTITY}, ${CONTENT.join(', ')}
      into "position", id, type, version, "time", tags, metadata, payload, format, data
      from events e where e.position = _position;
      exit when not found;
      return next;
      _budget := _budget - coalesce(octet_length(payload), octet_length(data))
                 - octet_length(metadata) - octet_length(tags);
      exit when _budget <= 0;
    end loop;
  end $$;`;

const CONDITION =
  'append integer, tag text, more_tags text[], types text[], after bigint, era integer';

// No event of a batch matches a later condition of that batch (the caller holds such appends back
// for the next), so all conditions can be checked at once, and all events inserted at once.
// Only nodes of format version 1 send `_followers`, which name an earlier append in place of a condition.
const append = `
  create or replace function append_events(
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
    -- Two common tags can take long to search, though they never meet. So search them before the
    -- lock, and move their marker up to the first match, or else to the head.
    if _lock and strpos(_conditions::text, '"more_tags"') > 0 then
      _head := (select coalesce(max(position), 0) from events);
      select json_agg(moved) into _conditions from (
        select c.append, c.tag, c.more_tags, c.types, c.era,
               case when c.more_tags is null then c.after else coalesce(
                 (select position - 1 from myelin_first_events(c.tag, c.more_tags, c.types, c.after, _head, 1)),
                 greatest(c.after, _head)) end as after
        from json_to_recordset(_conditions) as c(${CONDITION})) moved;
    end if;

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
      from json_to_recordset(_conditions) as c(${CONDITION})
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
      insert into event_tags (position, type, tag) select position, type, unnest(tags) from accepted
    )
    insert into events
      (position, id, time, version, type, tags, correlation_id, metadata, payload, format, data)
    select position, id, time, version, type, tags, correlation_id, metadata::json, payload::json,
           format, decode(data, 'base64')
    from accepted;

    if _outcomes is not null then
      insert into command_outcomes (key, fingerprint, outcome, position, expires_at)
      select o.key, o.fingerprint, o.outcome::json,
             -- Of the last event that it comes after: by default, the last of its append.
             coalesce(appended.position - appended.events
                      + nullif(coalesce(o.events, appended.events), 0), o.position),
             coalesce(now() + o.ttl_ms * interval '1 millisecond', 'infinity')
      from json_to_recordset(_outcomes) as o(
        append integer, key text, fingerprint text, outcome text, position bigint, ttl_ms bigint,
        events integer)
      left join (
        select append, count(*) as events, _head + sum(count(*)) over (order by append) as position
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

/** Reads and checks that cost the events which match, in pages that are bounded in bytes. */
export const boundedReads: Migration = {
  name: '010-bounded-reads',
  up: (db) =>
    sql
      .raw(
        [
          ...directions.flatMap((direction) => [withAllTags(direction), matching(direction)]),
          read('read_events', directions[0]),
          read('read_events_backwards', directions[1]),
          readFromSnapshots,
          eventsAt,
          append,
        ].join('\n'),
      )
      .execute(db),
};
