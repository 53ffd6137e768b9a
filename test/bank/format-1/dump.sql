-- The bank as commit d4cd4b3 stored it: format version 1. Never edit this file.
--
-- It was written by that build's own routes, and dumped with
--   pg_dump --schema=bank --inserts --no-owner --no-privileges
-- less pg_dump's comments and psql commands, and with /app as the folder in stack traces. It holds:
--   the accounts "main", which has a snapshot, and "spare";
--   six deposits and a refused withdrawal, under idempotency keys that last a century;
--   two transfers, whose sagas wait for acceptance with deadlines a century ahead;
--   two notifications about "spare", parked because the webhook refused the first;
--   split segments of account-summaries and transfer-saga;
--   statements, paused one event behind.


SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

CREATE SCHEMA bank;

CREATE FUNCTION bank.append_events(_lock boolean, _conditions json, _events json, _outcomes json, _followers json) RETURNS json
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    AS $$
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
  end $$;

CREATE FUNCTION bank.first_matches(_tag text, _more_tags text[], _types text[], _after bigint, _up_to bigint, _limit integer) RETURNS TABLE("position" bigint, id uuid, type text, version integer, "time" bigint, tags text, metadata text, payload text, format text, data bytea)
    LANGUAGE sql STABLE
    AS $$
    select position, id, type, version, (date_part('epoch', time) * 1000)::bigint,
           array_to_string(tags, chr(10)), metadata::text, payload::text, format, data
    from (
      (select e.* from event_tags t
       cross join lateral (select * from events where position = t.position offset 0) e
       where _tag is not null and t.tag = _tag and t.position > _after and t.position <= _up_to
         and (_types is null or e.type = any (_types))
         and (_more_tags is null or e.tags @> _more_tags)
       order by t.position asc limit _limit)
      union all
      (select * from events e
       where _tag is null and _types is not null
         -- With a plain "=", the primary key would give this order too, and might be chosen.
         and e.type = any (array[_types[1]]) and e.position > _after and e.position <= _up_to
       order by e.type asc, e.position asc limit _limit)
      union all
      (select * from events e
       where _tag is null and _types is null and e.position > _after and e.position <= _up_to
       order by e.position asc limit _limit)
    ) found
  $$;

CREATE FUNCTION bank.last_matches(_tag text, _more_tags text[], _types text[], _after bigint, _up_to bigint, _limit integer) RETURNS TABLE("position" bigint, id uuid, type text, version integer, "time" bigint, tags text, metadata text, payload text, format text, data bytea)
    LANGUAGE sql STABLE
    AS $$
    select position, id, type, version, (date_part('epoch', time) * 1000)::bigint,
           array_to_string(tags, chr(10)), metadata::text, payload::text, format, data
    from (
      (select e.* from event_tags t
       cross join lateral (select * from events where position = t.position offset 0) e
       where _tag is not null and t.tag = _tag and t.position > _after and t.position <= _up_to
         and (_types is null or e.type = any (_types))
         and (_more_tags is null or e.tags @> _more_tags)
       order by t.position desc limit _limit)
      union all
      (select * from events e
       where _tag is null and _types is not null
         -- With a plain "=", the primary key would give this order too, and might be chosen.
         and e.type = any (array[_types[1]]) and e.position > _after and e.position <= _up_to
       order by e.type desc, e.position desc limit _limit)
      union all
      (select * from events e
       where _tag is null and _types is null and e.position > _after and e.position <= _up_to
       order by e.position desc limit _limit)
    ) found
  $$;

CREATE FUNCTION bank.last_positions(_probes json, _up_to bigint, _limit integer) RETURNS SETOF bigint
    LANGUAGE plpgsql STABLE
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    AS $$
  begin
    return query
      select distinct m.position
      from json_to_recordset(_probes) as p(tag text, more_tags text[], types text[])
      cross join lateral last_matches(p.tag, p.more_tags, p.types, 0, _up_to, _limit) m;
  end $$;

CREATE FUNCTION bank.lock_events() RETURNS void
    LANGUAGE plpgsql
    AS $$
  begin
    -- At any other level, the checks would use a snapshot from before the lock.
    if current_setting('transaction_isolation') <> 'read committed' then
      raise 'Events can be appended only at the isolation level read committed.';
    end if;
    perform set_config('idle_in_transaction_session_timeout', '2000', true),
            pg_advisory_xact_lock(hashtext('events'), 'events'::regclass::oid::integer);
  end $$;

CREATE FUNCTION bank.read_events(_probes json) RETURNS TABLE(read integer, "position" bigint, id uuid, type text, version integer, "time" bigint, tags text, metadata text, payload text, format text, data bytea)
    LANGUAGE plpgsql STABLE
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    AS $$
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
      cross join lateral first_matches(
        p.tag, p.more_tags, p.types, p.after, coalesce(p.up_to, _head), p."limit") e;
  end $$;

CREATE FUNCTION bank.read_events_backwards(_probes json) RETURNS TABLE(read integer, "position" bigint, id uuid, type text, version integer, "time" bigint, tags text, metadata text, payload text, format text, data bytea)
    LANGUAGE plpgsql STABLE
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    AS $$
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
      cross join lateral last_matches(
        p.tag, p.more_tags, p.types, p.after, coalesce(p.up_to, _head), p."limit") e;
  end $$;

CREATE FUNCTION bank.read_from_snapshots(_probes json) RETURNS TABLE(read integer, "position" bigint, id uuid, type text, version bigint, "time" bigint, tags text, metadata text, payload text, format text, data bytea)
    LANGUAGE plpgsql STABLE
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    AS $$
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

CREATE FUNCTION bank.store_era() RETURNS integer
    LANGUAGE sql STABLE
    AS $$
    select hashfloat8(date_part('epoch', pg_postmaster_start_time()))
         # pg_relation_filenode('events')::integer
  $$;

SET default_tablespace = '';

SET default_table_access_method = heap;

CREATE TABLE bank.account_summaries (
    account_id text NOT NULL COLLATE pg_catalog."C",
    customer_id text NOT NULL COLLATE pg_catalog."C",
    kind text NOT NULL,
    balance bigint NOT NULL,
    version bigint NOT NULL,
    closed boolean NOT NULL,
    "position" bigint NOT NULL
)
WITH (fillfactor='70');

CREATE TABLE bank.command_outcomes (
    key text NOT NULL COLLATE pg_catalog."C",
    fingerprint text NOT NULL,
    outcome json NOT NULL,
    "position" bigint NOT NULL,
    expires_at timestamp with time zone NOT NULL
);

CREATE TABLE bank.dead_letters (
    id bigint NOT NULL,
    sequence_id bigint NOT NULL,
    "position" bigint NOT NULL,
    type text NOT NULL,
    tags text[] NOT NULL,
    record json NOT NULL,
    cause text,
    tries integer NOT NULL,
    diagnostics json NOT NULL,
    replayed boolean NOT NULL,
    unreadable boolean NOT NULL,
    parked_at timestamp with time zone DEFAULT now() NOT NULL,
    tried_at timestamp with time zone
);

ALTER TABLE bank.dead_letters ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME bank.dead_letters_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE bank.dead_sequences (
    id bigint NOT NULL,
    processor text NOT NULL,
    component text NOT NULL,
    sequence text NOT NULL COLLATE pg_catalog."C",
    size integer NOT NULL,
    retry_at timestamp with time zone
);

ALTER TABLE bank.dead_sequences ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME bank.dead_sequences_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE bank.entity_states (
    entity text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    version bigint NOT NULL,
    state json
);

CREATE SEQUENCE bank.epochs
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;

CREATE TABLE bank.event_tags (
    "position" bigint NOT NULL,
    tag text NOT NULL COLLATE pg_catalog."C"
);

CREATE TABLE bank.events (
    "position" bigint NOT NULL,
    id uuid NOT NULL,
    "time" timestamp with time zone NOT NULL,
    version integer NOT NULL,
    type text NOT NULL COLLATE pg_catalog."C",
    tags text[] NOT NULL COLLATE pg_catalog."C",
    correlation_id text COLLATE pg_catalog."C",
    metadata json NOT NULL,
    payload json,
    format text,
    data bytea,
    CONSTRAINT events_check CHECK (((payload IS NULL) <> (data IS NULL)))
);

CREATE TABLE bank.migrations (
    name text NOT NULL,
    breaking boolean NOT NULL,
    applied_at timestamp with time zone DEFAULT now() NOT NULL
);

CREATE TABLE bank.nodes (
    id text NOT NULL,
    processors text[] NOT NULL,
    expires_at timestamp with time zone NOT NULL
);

CREATE TABLE bank.processors (
    name text NOT NULL,
    paused boolean DEFAULT false NOT NULL
);

CREATE UNLOGGED TABLE bank.query_interests (
    topic text NOT NULL COLLATE pg_catalog."C",
    mailbox uuid NOT NULL,
    query text NOT NULL
);

CREATE UNLOGGED TABLE bank.query_mailboxes (
    id uuid NOT NULL,
    expires_at timestamp with time zone NOT NULL
);

CREATE UNLOGGED TABLE bank.query_updates (
    mailbox uuid NOT NULL,
    id bigint NOT NULL,
    topic text NOT NULL,
    kind text NOT NULL,
    body text NOT NULL,
    "position" bigint,
    xid xid8 DEFAULT pg_current_xact_id() NOT NULL
);

ALTER TABLE bank.query_updates ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME bank.query_updates_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE bank.saga_associations (
    association text NOT NULL COLLATE pg_catalog."C",
    type text NOT NULL,
    saga_id uuid NOT NULL
);

CREATE TABLE bank.sagas (
    id uuid NOT NULL,
    number bigint NOT NULL,
    type text NOT NULL,
    origin text NOT NULL COLLATE pg_catalog."C",
    version integer NOT NULL,
    state json NOT NULL,
    correlation_id text,
    traceparent text,
    started_at timestamp with time zone DEFAULT now() NOT NULL,
    updated_at timestamp with time zone DEFAULT now() NOT NULL
);

ALTER TABLE bank.sagas ALTER COLUMN number ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME bank.sagas_number_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE bank.scheduled_messages (
    number bigint NOT NULL,
    id uuid NOT NULL,
    kind text NOT NULL,
    name text NOT NULL,
    version integer NOT NULL,
    payload json NOT NULL,
    metadata json NOT NULL,
    scope_kind text,
    scope_type text,
    scope_id text COLLATE pg_catalog."C",
    scheduled_at timestamp with time zone DEFAULT now() NOT NULL,
    due_at timestamp with time zone NOT NULL,
    claimable_at timestamp with time zone,
    tries integer DEFAULT 0 NOT NULL,
    error text,
    CONSTRAINT scheduled_messages_kind_check CHECK ((kind = ANY (ARRAY['command'::text, 'event'::text, 'deadline'::text, 'saga-command'::text])))
);

ALTER TABLE bank.scheduled_messages ALTER COLUMN number ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME bank.scheduled_messages_number_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE bank.segments (
    processor text NOT NULL,
    id integer NOT NULL,
    mask integer NOT NULL,
    epoch bigint DEFAULT nextval('bank.epochs'::regclass) NOT NULL,
    token text NOT NULL,
    "position" bigint NOT NULL,
    replaying boolean NOT NULL,
    owner text,
    renewed_at timestamp with time zone DEFAULT now() NOT NULL,
    held_until timestamp with time zone DEFAULT '-infinity'::timestamp with time zone NOT NULL,
    error text
)
WITH (fillfactor='30');

CREATE TABLE bank.snapshots (
    entity text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    revision text NOT NULL,
    checksum text NOT NULL,
    "position" bigint NOT NULL,
    version bigint NOT NULL,
    state text,
    taken_at timestamp with time zone DEFAULT now() NOT NULL
)
WITH (fillfactor='70');

CREATE TABLE bank.statement_lines (
    account_id text NOT NULL COLLATE pg_catalog."C",
    "position" bigint NOT NULL,
    type text NOT NULL,
    amount bigint NOT NULL,
    note json,
    at timestamp with time zone NOT NULL
);

CREATE TABLE bank.token_storage (
    id uuid NOT NULL
);

CREATE TABLE bank.transfer_summaries (
    transfer_id text NOT NULL COLLATE pg_catalog."C",
    "from" text NOT NULL,
    "to" text NOT NULL,
    sender text NOT NULL COLLATE pg_catalog."C",
    recipient text NOT NULL COLLATE pg_catalog."C",
    amount bigint NOT NULL,
    status text NOT NULL,
    "position" bigint NOT NULL
);

INSERT INTO bank.account_summaries VALUES ('spare', 'c1', 'savings', 30, 3, false, 11);
INSERT INTO bank.account_summaries VALUES ('main', 'c1', 'checking', 5000, 10, false, 16);

INSERT INTO bank.command_outcomes VALUES ('S1o_9BeUyXoTviClmsRZxQB6wFd7N2RHVtGWcG9wu2A', 'gWBPYAOP34fiT3MvU9pUDgl2sK51OEwdYamLjEp6FLc', '{"version":2,"result":{"balance":1000}}', 4, '2126-11-27 02:32:14.790504+00');
INSERT INTO bank.command_outcomes VALUES ('S9suFz0Rp9zGouN9AijnWXBr_ZJtz5Y7jw_-X3fdW2o', 'CdP8ct3nvQvOU8XMNwDn9pplTEILGeZO7BicqYUL30o', '{"version":3,"result":{"balance":2000}}', 5, '2126-11-27 02:32:14.854418+00');
INSERT INTO bank.command_outcomes VALUES ('bDM4T1qNMzjQGjtoxU1PvEmhpAsbO7fU_eLAHmyok9k', 'CdP8ct3nvQvOU8XMNwDn9pplTEILGeZO7BicqYUL30o', '{"version":4,"result":{"balance":3000}}', 6, '2126-11-27 02:32:14.902696+00');
INSERT INTO bank.command_outcomes VALUES ('1w5nEFAgDm1TdOym0ipCESJjowBnX380ycOECpq1g1w', 'CdP8ct3nvQvOU8XMNwDn9pplTEILGeZO7BicqYUL30o', '{"version":5,"result":{"balance":4000}}', 7, '2126-11-27 02:32:14.952465+00');
INSERT INTO bank.command_outcomes VALUES ('LWEbWitQiVZal2ZwjWSjLy6Uh6ukj7xGDuY9Fbn2pPQ', 'CdP8ct3nvQvOU8XMNwDn9pplTEILGeZO7BicqYUL30o', '{"version":6,"result":{"balance":5000}}', 8, '2126-11-27 02:32:14.983307+00');
INSERT INTO bank.command_outcomes VALUES ('_zCKEJQPn-OBgxvfADdaFJtbjuXSBqkoC2ADS2iFFq8', 'CdP8ct3nvQvOU8XMNwDn9pplTEILGeZO7BicqYUL30o', '{"version":7,"result":{"balance":6000}}', 9, '2126-11-27 02:32:15.028961+00');
INSERT INTO bank.command_outcomes VALUES ('zsg_d2aO6Dbh9ASKBBpAVdm8yI6YXszAy7-BqFJ_yyw', 'ASshYvnSoKDHxWYojtH2lXNxWljZdeTqjdo3kjTv2eY', '{"version":7,"refusal":{"kind":"rejection","code":"insufficient-funds","message":"The account does not have this much.","details":{"balance":6000,"requested":9000},"conflict":false}}', 9, '2126-11-27 02:32:15.058424+00');
INSERT INTO bank.command_outcomes VALUES ('DOKBJOy_em61hYo-pfbnOzgBtUuORlo71Zuu68LiH0U', 'dCNOmK_nSY-12vHzasLXiswzlGT5UHA7jAGYkvmCuQs', '{"version":8}', 14, '2026-12-28 02:32:15.259465+00');
INSERT INTO bank.command_outcomes VALUES ('5kvyCK7eh187ZtT9_joY6v2-5CBswqJqvSXaHgpZyNk', 'dCNOmK_nSY-12vHzasLXiswzlGT5UHA7jAGYkvmCuQs', '{"version":9}', 15, '2026-12-28 02:32:15.309978+00');

INSERT INTO bank.dead_letters OVERRIDING SYSTEM VALUE VALUES (1, 1, 10, 'MoneyDeposited', '{account:spare}', '{"position":10,"id":"01a29671-43e0-780a-af47-931b2578fbad","name":"MoneyDeposited","version":1,"time":"2026-12-21T02:32:15.072Z","tags":["account:spare"],"metadata":"{\"traceparent\":\"00-1041a0ce659947d582ccb4618af789c2-82ccb4618af789c2-00\",\"correlationId\":\"01a29671-43de-791a-9d45-57cf86745373\",\"causationId\":\"01a29671-43de-791a-9d45-57cf86745373\",\"causedBy\":\"Deposit\"}","format":"text","content":"{\"accountId\":\"spare\",\"amount\":10}"}', 'Error: The webhook answered 500.', 3, '{"stack":"Error: The webhook answered 500.\n    at postCloudEvent (file:///app/dist/apps/bank/notifications/webhook.js:35:15)\n    at process.processTicksAndRejections (node:internal/process/task_queues:95:5)\n    at async file:///app/dist/apps/bank/notifications/index.js:8:13\n    at async runInTurn (file:///app/dist/libs/processors/components/handlers.js:112:9)"}', false, false, '2026-12-21 02:32:15.438135+00', '2026-12-21 02:32:15.438135+00');
INSERT INTO bank.dead_letters OVERRIDING SYSTEM VALUE VALUES (2, 1, 11, 'MoneyDeposited', '{account:spare}', '{"position":11,"id":"01a29671-441f-7ab8-96a7-4bfbbed74edb","name":"MoneyDeposited","version":1,"time":"2026-12-21T02:32:15.135Z","tags":["account:spare"],"metadata":"{\"traceparent\":\"00-ee81f88dc7624f43a921c390c5df37e3-a921c390c5df37e3-00\",\"correlationId\":\"01a29671-43f8-7925-badb-7779b9313c12\",\"causationId\":\"01a29671-43f8-7925-badb-7779b9313c12\",\"causedBy\":\"Deposit\"}","format":"text","content":"{\"accountId\":\"spare\",\"amount\":20}"}', NULL, 0, '{}', false, false, '2026-12-21 02:32:15.449689+00', NULL);

INSERT INTO bank.dead_sequences OVERRIDING SYSTEM VALUE VALUES (1, 'notifications', 'notifications', 'account:spare', 2, NULL);

INSERT INTO bank.event_tags VALUES (1, 'customer:c1');
INSERT INTO bank.event_tags VALUES (1, 'username:first');
INSERT INTO bank.event_tags VALUES (2, 'account:main');
INSERT INTO bank.event_tags VALUES (2, 'customer:c1');
INSERT INTO bank.event_tags VALUES (3, 'account:spare');
INSERT INTO bank.event_tags VALUES (3, 'customer:c1');
INSERT INTO bank.event_tags VALUES (4, 'account:main');
INSERT INTO bank.event_tags VALUES (5, 'account:main');
INSERT INTO bank.event_tags VALUES (6, 'account:main');
INSERT INTO bank.event_tags VALUES (7, 'account:main');
INSERT INTO bank.event_tags VALUES (8, 'account:main');
INSERT INTO bank.event_tags VALUES (9, 'account:main');
INSERT INTO bank.event_tags VALUES (10, 'account:spare');
INSERT INTO bank.event_tags VALUES (11, 'account:spare');
INSERT INTO bank.event_tags VALUES (12, 'transfer:to-accept');
INSERT INTO bank.event_tags VALUES (13, 'transfer:to-expire');
INSERT INTO bank.event_tags VALUES (14, 'account:main');
INSERT INTO bank.event_tags VALUES (15, 'account:main');
INSERT INTO bank.event_tags VALUES (16, 'account:main');

INSERT INTO bank.events VALUES (1, '01a29671-421d-7608-9c61-64206c2a5cf1', '2026-12-21 02:32:14.621+00', 1, 'CustomerRegistered', '{customer:c1,username:first}', '01a29671-420c-7ba9-af0d-bdbb1c872fe5', '{"traceparent":"00-4563226871ec4e85a7123b50b56ec947-a7123b50b56ec947-00","correlationId":"01a29671-420c-7ba9-af0d-bdbb1c872fe5","causationId":"01a29671-420c-7ba9-af0d-bdbb1c872fe5","causedBy":"RegisterCustomer"}', '{"customerId":"c1","username":"first"}', NULL, NULL);
INSERT INTO bank.events VALUES (2, '01a29671-425d-7fd5-bbd4-a6d211d567ff', '2026-12-21 02:32:14.685+00', 2, 'AccountOpened', '{account:main,customer:c1}', '01a29671-424a-7227-865b-5651371c9a47', '{"traceparent":"00-5494ff76a51c42fdbfdf666bd8896576-bfdf666bd8896576-00","correlationId":"01a29671-424a-7227-865b-5651371c9a47","causationId":"01a29671-424a-7227-865b-5651371c9a47","causedBy":"OpenAccount"}', '{"accountId":"main","customerId":"c1","kind":"checking"}', NULL, NULL);
INSERT INTO bank.events VALUES (3, '01a29671-4299-74a6-a116-82096e3a6e4a', '2026-12-21 02:32:14.745+00', 2, 'AccountOpened', '{account:spare,customer:c1}', '01a29671-4285-7442-aff3-f9739d60677a', '{"traceparent":"00-bbf2571f9d0a4ea4af4483cedd32ab20-af4483cedd32ab20-00","correlationId":"01a29671-4285-7442-aff3-f9739d60677a","causationId":"01a29671-4285-7442-aff3-f9739d60677a","causedBy":"OpenAccount"}', '{"accountId":"spare","customerId":"c1","kind":"savings"}', NULL, NULL);
INSERT INTO bank.events VALUES (4, '01a29671-42c3-7aa7-8dcb-d0ef633cd412', '2026-12-21 02:32:14.787+00', 1, 'MoneyDeposited', '{account:main}', '01a29671-42b3-7398-9f0b-7b680ab591a8', '{"traceparent":"00-9dfe447fe9ce4c6ead02e1dfa5abf7ad-ad02e1dfa5abf7ad-00","correlationId":"01a29671-42b3-7398-9f0b-7b680ab591a8","causationId":"01a29671-42b3-7398-9f0b-7b680ab591a8","causedBy":"Deposit"}', '{"accountId":"main","amount":1000,"note":"Zürich \u0000 \"€\""}', NULL, NULL);
INSERT INTO bank.events VALUES (5, '01a29671-4305-7b9b-bb55-309d54ec1665', '2026-12-21 02:32:14.853+00', 1, 'MoneyDeposited', '{account:main}', '01a29671-42e6-7ff8-9e2e-73bb9754a5bd', '{"traceparent":"00-5b3ca3a0621a4af4a18a72fe261a741b-a18a72fe261a741b-00","correlationId":"01a29671-42e6-7ff8-9e2e-73bb9754a5bd","causationId":"01a29671-42e6-7ff8-9e2e-73bb9754a5bd","causedBy":"Deposit"}', '{"accountId":"main","amount":1000}', NULL, NULL);
INSERT INTO bank.events VALUES (6, '01a29671-4335-7041-b368-9b8e4232c894', '2026-12-21 02:32:14.901+00', 1, 'MoneyDeposited', '{account:main}', '01a29671-4329-78ea-b09b-0e43cc3a7f34', '{"traceparent":"00-2ca8c4297714482b9caaf5a1c13ec0fc-9caaf5a1c13ec0fc-00","correlationId":"01a29671-4329-78ea-b09b-0e43cc3a7f34","causationId":"01a29671-4329-78ea-b09b-0e43cc3a7f34","causedBy":"Deposit"}', '{"accountId":"main","amount":1000}', NULL, NULL);
INSERT INTO bank.events VALUES (7, '01a29671-4366-7aa1-afdc-c4801c29c490', '2026-12-21 02:32:14.95+00', 1, 'MoneyDeposited', '{account:main}', '01a29671-4351-7ad5-9276-c3b8c57364ea', '{"traceparent":"00-cb6605ec329d4247b4a4819402bbf1a2-b4a4819402bbf1a2-00","correlationId":"01a29671-4351-7ad5-9276-c3b8c57364ea","causationId":"01a29671-4351-7ad5-9276-c3b8c57364ea","causedBy":"Deposit"}', '{"accountId":"main","amount":1000}', NULL, NULL);
INSERT INTO bank.events VALUES (8, '01a29671-4385-7d8c-ba93-3ee19ad0f4cc', '2026-12-21 02:32:14.981+00', 1, 'MoneyDeposited', '{account:main}', '01a29671-4379-75b3-803d-08344f29d977', '{"traceparent":"00-0dd0214546054d73885d6c7794e3cb5d-885d6c7794e3cb5d-00","correlationId":"01a29671-4379-75b3-803d-08344f29d977","causationId":"01a29671-4379-75b3-803d-08344f29d977","causedBy":"Deposit"}', '{"accountId":"main","amount":1000}', NULL, NULL);
INSERT INTO bank.events VALUES (9, '01a29671-43b3-78dc-b1e3-ef53e806ea98', '2026-12-21 02:32:15.027+00', 1, 'MoneyDeposited', '{account:main}', '01a29671-439a-7d89-993d-79b7179d3fef', '{"traceparent":"00-2a51e9bfd6a84de0baee82f34dec284e-baee82f34dec284e-00","correlationId":"01a29671-439a-7d89-993d-79b7179d3fef","causationId":"01a29671-439a-7d89-993d-79b7179d3fef","causedBy":"Deposit"}', '{"accountId":"main","amount":1000}', NULL, NULL);
INSERT INTO bank.events VALUES (10, '01a29671-43e0-780a-af47-931b2578fbad', '2026-12-21 02:32:15.072+00', 1, 'MoneyDeposited', '{account:spare}', '01a29671-43de-791a-9d45-57cf86745373', '{"traceparent":"00-1041a0ce659947d582ccb4618af789c2-82ccb4618af789c2-00","correlationId":"01a29671-43de-791a-9d45-57cf86745373","causationId":"01a29671-43de-791a-9d45-57cf86745373","causedBy":"Deposit"}', '{"accountId":"spare","amount":10}', NULL, NULL);
INSERT INTO bank.events VALUES (11, '01a29671-441f-7ab8-96a7-4bfbbed74edb', '2026-12-21 02:32:15.135+00', 1, 'MoneyDeposited', '{account:spare}', '01a29671-43f8-7925-badb-7779b9313c12', '{"traceparent":"00-ee81f88dc7624f43a921c390c5df37e3-a921c390c5df37e3-00","correlationId":"01a29671-43f8-7925-badb-7779b9313c12","causationId":"01a29671-43f8-7925-badb-7779b9313c12","causedBy":"Deposit"}', '{"accountId":"spare","amount":20}', NULL, NULL);
INSERT INTO bank.events VALUES (12, '01a29671-4435-78ce-8f8a-0013fd0c903f', '2026-12-21 02:32:15.157+00', 1, 'TransferRequested', '{transfer:to-accept}', '01a29671-442a-753f-bdd0-a41ec7a2a212', '{"traceparent":"00-d6b25840a87f4227b2d3910a9e3c5158-b2d3910a9e3c5158-00","correlationId":"01a29671-442a-753f-bdd0-a41ec7a2a212","causationId":"01a29671-442a-753f-bdd0-a41ec7a2a212","causedBy":"RequestTransfer"}', '{"transferId":"to-accept","from":"main","to":"spare","sender":"c1","recipient":"c1","amount":100,"acceptWithinMs":3153600000000}', NULL, NULL);
INSERT INTO bank.events VALUES (13, '01a29671-4459-7ac9-9639-4d592572ede5', '2026-12-21 02:32:15.193+00', 1, 'TransferRequested', '{transfer:to-expire}', '01a29671-444a-7be9-89fd-9f94621ea346', '{"traceparent":"00-b7e03b7bd6cb4b3db77bfbeb4ad1f51a-b77bfbeb4ad1f51a-00","correlationId":"01a29671-444a-7be9-89fd-9f94621ea346","causationId":"01a29671-444a-7be9-89fd-9f94621ea346","causedBy":"RequestTransfer"}', '{"transferId":"to-expire","from":"main","to":"spare","sender":"c1","recipient":"c1","amount":200,"acceptWithinMs":3153600000000}', NULL, NULL);
INSERT INTO bank.events VALUES (14, '01a29671-4491-7ff6-a70c-66f4efec612f', '2026-12-21 02:32:15.249+00', 1, 'MoneyHeld', '{account:main}', '01a29671-442a-753f-bdd0-a41ec7a2a212', '{"traceparent":"00-d6b25840a87f4227b2d3910a9e3c5158-b2d3910a9e3c5158-00","correlationId":"01a29671-442a-753f-bdd0-a41ec7a2a212","causationId":"01a29671-444d-78fe-9ae0-6cc7fbdc2516","causedBy":"HoldMoney","triggerId":"01a29671-4435-78ce-8f8a-0013fd0c903f","saga":"transfer-saga","sagaId":"01a29671-444c-71c4-ad8c-b421e315eda6","sagaStep":"TransferRequested"}', '{"accountId":"main","transferId":"to-accept","amount":100}', NULL, NULL);
INSERT INTO bank.events VALUES (15, '01a29671-44bd-72a9-a2de-a34ac764eb21', '2026-12-21 02:32:15.293+00', 1, 'MoneyHeld', '{account:main}', '01a29671-444a-7be9-89fd-9f94621ea346', '{"traceparent":"00-b7e03b7bd6cb4b3db77bfbeb4ad1f51a-b77bfbeb4ad1f51a-00","correlationId":"01a29671-444a-7be9-89fd-9f94621ea346","causationId":"01a29671-4482-73b2-8cee-d151535c8bb0","causedBy":"HoldMoney","triggerId":"01a29671-4459-7ac9-9639-4d592572ede5","saga":"transfer-saga","sagaId":"01a29671-4481-7f5d-8d6c-103162a7098f","sagaStep":"TransferRequested"}', '{"accountId":"main","transferId":"to-expire","amount":200}', NULL, NULL);
INSERT INTO bank.events VALUES (16, '01a29671-4646-7574-9ec5-fee82221d861', '2026-12-21 02:32:15.686+00', 1, 'MoneyWithdrawn', '{account:main}', '01a29671-463c-7833-807a-52f4bb74f933', '{"traceparent":"00-91c1b1a726394984854b08c373bf8e3f-854b08c373bf8e3f-00","correlationId":"01a29671-463c-7833-807a-52f4bb74f933","causationId":"01a29671-463c-7833-807a-52f4bb74f933","causedBy":"Withdraw"}', '{"accountId":"main","amount":700}', NULL, NULL);

INSERT INTO bank.migrations VALUES ('core/001-events', false, '2026-12-21 02:32:14.050817+00');
INSERT INTO bank.migrations VALUES ('core/002-event-functions', false, '2026-12-21 02:32:14.050817+00');
INSERT INTO bank.migrations VALUES ('core/003-entities', false, '2026-12-21 02:32:14.050817+00');
INSERT INTO bank.migrations VALUES ('core/004-processors', false, '2026-12-21 02:32:14.050817+00');
INSERT INTO bank.migrations VALUES ('core/005-subscriptions', false, '2026-12-21 02:32:14.050817+00');
INSERT INTO bank.migrations VALUES ('core/006-sagas', false, '2026-12-21 02:32:14.050817+00');
INSERT INTO bank.migrations VALUES ('bank/001-read-models', false, '2026-12-21 02:32:14.050817+00');

INSERT INTO bank.processors VALUES ('account-summaries', false);
INSERT INTO bank.processors VALUES ('transfer-summaries', false);
INSERT INTO bank.processors VALUES ('notifications', false);
INSERT INTO bank.processors VALUES ('transfer-saga', false);
INSERT INTO bank.processors VALUES ('statements', true);

INSERT INTO bank.saga_associations VALUES ('transferId:to-accept', 'transfer-saga', '01a29671-444c-71c4-ad8c-b421e315eda6');
INSERT INTO bank.saga_associations VALUES ('transferId:to-expire', 'transfer-saga', '01a29671-4481-7f5d-8d6c-103162a7098f');

INSERT INTO bank.sagas OVERRIDING SYSTEM VALUE VALUES ('01a29671-444c-71c4-ad8c-b421e315eda6', 1, 'transfer-saga', 'transferId:to-accept', 1, '{"transferId":"to-accept","from":"main","to":"spare","amount":100,"acceptWithinMs":3153600000000,"held":true,"accepted":false}', '01a29671-442a-753f-bdd0-a41ec7a2a212', '00-d6b25840a87f4227b2d3910a9e3c5158-b2d3910a9e3c5158-00', '2026-12-21 02:32:15.175749+00', '2026-12-21 02:32:15.259465+00');
INSERT INTO bank.sagas OVERRIDING SYSTEM VALUE VALUES ('01a29671-4481-7f5d-8d6c-103162a7098f', 2, 'transfer-saga', 'transferId:to-expire', 1, '{"transferId":"to-expire","from":"main","to":"spare","amount":200,"acceptWithinMs":3153600000000,"held":true,"accepted":false}', '01a29671-444a-7be9-89fd-9f94621ea346', '00-b7e03b7bd6cb4b3db77bfbeb4ad1f51a-b77bfbeb4ad1f51a-00', '2026-12-21 02:32:15.230173+00', '2026-12-21 02:32:15.309978+00');

INSERT INTO bank.scheduled_messages OVERRIDING SYSTEM VALUE VALUES (3, '01a29671-44b7-7ba8-a0e4-3c186bd8cb76', 'deadline', 'AcceptanceDue', 1, '{}', '{"traceparent":"00-d6b25840a87f4227b2d3910a9e3c5158-b2d3910a9e3c5158-00","correlationId":"01a29671-442a-753f-bdd0-a41ec7a2a212","causationId":"01a29671-444d-78fe-9ae0-6cc7fbdc2516","causedBy":"HoldMoney","triggerId":"01a29671-4435-78ce-8f8a-0013fd0c903f","saga":"transfer-saga","sagaId":"01a29671-444c-71c4-ad8c-b421e315eda6","sagaStep":"HoldMoney"}', 'saga', 'transfer-saga', '01a29671-444c-71c4-ad8c-b421e315eda6', '2026-12-21 02:32:15.259465+00', '2126-11-27 02:32:15.297171+00', '2126-11-27 02:32:15.297171+00', 0, NULL);
INSERT INTO bank.scheduled_messages OVERRIDING SYSTEM VALUE VALUES (4, '01a29671-44dd-7b78-ad18-f2d748f64e5a', 'deadline', 'AcceptanceDue', 1, '{}', '{"traceparent":"00-b7e03b7bd6cb4b3db77bfbeb4ad1f51a-b77bfbeb4ad1f51a-00","correlationId":"01a29671-444a-7be9-89fd-9f94621ea346","causationId":"01a29671-4482-73b2-8cee-d151535c8bb0","causedBy":"HoldMoney","triggerId":"01a29671-4459-7ac9-9639-4d592572ede5","saga":"transfer-saga","sagaId":"01a29671-4481-7f5d-8d6c-103162a7098f","sagaStep":"HoldMoney"}', 'saga', 'transfer-saga', '01a29671-4481-7f5d-8d6c-103162a7098f', '2026-12-21 02:32:15.309978+00', '2126-11-27 02:32:15.327412+00', '2126-11-27 02:32:15.327412+00', 0, NULL);

INSERT INTO bank.segments VALUES ('notifications', 0, 3, 78, '{"shares":[{"id":0,"mask":3,"position":16}]}', 16, false, NULL, '2026-12-21 02:32:15.706946+00', '-infinity', NULL);
INSERT INTO bank.segments VALUES ('account-summaries', 3, 3, 71, '{"shares":[{"id":3,"mask":3,"position":16}]}', 16, false, NULL, '2026-12-21 02:32:15.700577+00', '-infinity', NULL);
INSERT INTO bank.segments VALUES ('transfer-summaries', 3, 3, 77, '{"shares":[{"id":3,"mask":3,"position":16}]}', 16, false, NULL, '2026-12-21 02:32:15.700538+00', '-infinity', NULL);
INSERT INTO bank.segments VALUES ('statements', 0, 3, 65, '{"shares":[{"id":0,"mask":3,"position":15}]}', 15, false, NULL, '2026-12-21 02:32:15.633902+00', '-infinity', NULL);
INSERT INTO bank.segments VALUES ('statements', 1, 3, 66, '{"shares":[{"id":1,"mask":3,"position":15}]}', 15, false, NULL, '2026-12-21 02:32:15.633902+00', '-infinity', NULL);
INSERT INTO bank.segments VALUES ('transfer-summaries', 0, 3, 74, '{"shares":[{"id":0,"mask":3,"position":16}]}', 16, false, NULL, '2026-12-21 02:32:15.700582+00', '-infinity', NULL);
INSERT INTO bank.segments VALUES ('statements', 2, 3, 67, '{"shares":[{"id":2,"mask":3,"position":15}]}', 15, false, NULL, '2026-12-21 02:32:15.633902+00', '-infinity', NULL);
INSERT INTO bank.segments VALUES ('statements', 3, 3, 68, '{"shares":[{"id":3,"mask":3,"position":15}]}', 15, false, NULL, '2026-12-21 02:32:15.633902+00', '-infinity', NULL);
INSERT INTO bank.segments VALUES ('account-summaries', 1, 3, 69, '{"shares":[{"id":1,"mask":3,"position":16}]}', 16, false, NULL, '2026-12-21 02:32:15.711321+00', '-infinity', NULL);
INSERT INTO bank.segments VALUES ('notifications', 1, 3, 79, '{"shares":[{"id":1,"mask":3,"position":16}]}', 16, false, NULL, '2026-12-21 02:32:15.713782+00', '-infinity', NULL);
INSERT INTO bank.segments VALUES ('account-summaries', 0, 7, 72, '{"shares":[{"id":0,"mask":7,"position":16}]}', 16, false, NULL, '2026-12-21 02:32:15.700574+00', '-infinity', NULL);
INSERT INTO bank.segments VALUES ('transfer-summaries', 2, 3, 76, '{"shares":[{"id":2,"mask":3,"position":16}]}', 16, false, NULL, '2026-12-21 02:32:15.700571+00', '-infinity', NULL);
INSERT INTO bank.segments VALUES ('transfer-summaries', 1, 3, 75, '{"shares":[{"id":1,"mask":3,"position":16}]}', 16, false, NULL, '2026-12-21 02:32:15.700579+00', '-infinity', NULL);
INSERT INTO bank.segments VALUES ('notifications', 3, 3, 81, '{"shares":[{"id":3,"mask":3,"position":16}]}', 16, false, NULL, '2026-12-21 02:32:15.706978+00', '-infinity', NULL);
INSERT INTO bank.segments VALUES ('account-summaries', 2, 3, 70, '{"shares":[{"id":2,"mask":3,"position":16}]}', 16, false, NULL, '2026-12-21 02:32:15.700567+00', '-infinity', NULL);
INSERT INTO bank.segments VALUES ('notifications', 2, 3, 80, '{"shares":[{"id":2,"mask":3,"position":16}]}', 16, false, NULL, '2026-12-21 02:32:15.706974+00', '-infinity', NULL);
INSERT INTO bank.segments VALUES ('transfer-saga', 5, 7, 86, '{"shares":[{"id":5,"mask":7,"position":16}]}', 16, false, NULL, '2026-12-21 02:32:15.706994+00', '-infinity', NULL);
INSERT INTO bank.segments VALUES ('account-summaries', 4, 7, 73, '{"shares":[{"id":4,"mask":7,"position":16}]}', 16, false, NULL, '2026-12-21 02:32:15.700589+00', '-infinity', NULL);
INSERT INTO bank.segments VALUES ('transfer-saga', 0, 3, 82, '{"shares":[{"id":0,"mask":3,"position":16}]}', 16, false, NULL, '2026-12-21 02:32:15.706986+00', '-infinity', NULL);
INSERT INTO bank.segments VALUES ('transfer-saga', 2, 3, 83, '{"shares":[{"id":2,"mask":3,"position":16}]}', 16, false, NULL, '2026-12-21 02:32:15.706992+00', '-infinity', NULL);
INSERT INTO bank.segments VALUES ('transfer-saga', 3, 3, 84, '{"shares":[{"id":3,"mask":3,"position":16}]}', 16, false, NULL, '2026-12-21 02:32:15.706989+00', '-infinity', NULL);
INSERT INTO bank.segments VALUES ('transfer-saga', 1, 7, 85, '{"shares":[{"id":1,"mask":7,"position":16}]}', 16, false, NULL, '2026-12-21 02:32:15.706997+00', '-infinity', NULL);

INSERT INTO bank.snapshots VALUES ('Account', 'main', 'qBGpCi7yd9S72tXxGZ3Hc71X_0VbpAwFUmN8hP29fKY', '_i5m5XBzEeGBOu0xN8L9xzjhesfkQVjHqDmwq2DbHsY', 15, 9, '{"customerId":"c1","balance":5700,"held":300,"cards":[],"kind":"checking","overdraftLimit":0}', '2026-12-21 02:32:15.739751+00');

INSERT INTO bank.statement_lines VALUES ('main', 4, 'MoneyDeposited', 1000, '"Zürich \u0000 \"€\""', '2026-12-21 02:32:14.787+00');
INSERT INTO bank.statement_lines VALUES ('main', 5, 'MoneyDeposited', 1000, NULL, '2026-12-21 02:32:14.853+00');
INSERT INTO bank.statement_lines VALUES ('main', 6, 'MoneyDeposited', 1000, NULL, '2026-12-21 02:32:14.901+00');
INSERT INTO bank.statement_lines VALUES ('main', 7, 'MoneyDeposited', 1000, NULL, '2026-12-21 02:32:14.95+00');
INSERT INTO bank.statement_lines VALUES ('main', 8, 'MoneyDeposited', 1000, NULL, '2026-12-21 02:32:14.981+00');
INSERT INTO bank.statement_lines VALUES ('main', 9, 'MoneyDeposited', 1000, NULL, '2026-12-21 02:32:15.027+00');
INSERT INTO bank.statement_lines VALUES ('spare', 10, 'MoneyDeposited', 10, NULL, '2026-12-21 02:32:15.072+00');
INSERT INTO bank.statement_lines VALUES ('spare', 11, 'MoneyDeposited', 20, NULL, '2026-12-21 02:32:15.135+00');
INSERT INTO bank.statement_lines VALUES ('main', 14, 'MoneyHeld', -100, NULL, '2026-12-21 02:32:15.249+00');
INSERT INTO bank.statement_lines VALUES ('main', 15, 'MoneyHeld', -200, NULL, '2026-12-21 02:32:15.293+00');

INSERT INTO bank.token_storage VALUES ('718fdf06-27ac-4c62-8caf-901394bbd437');

INSERT INTO bank.transfer_summaries VALUES ('to-accept', 'main', 'spare', 'c1', 'c1', 100, 'pending', 12);
INSERT INTO bank.transfer_summaries VALUES ('to-expire', 'main', 'spare', 'c1', 'c1', 200, 'pending', 13);

SELECT pg_catalog.setval('bank.dead_letters_id_seq', 2, true);

SELECT pg_catalog.setval('bank.dead_sequences_id_seq', 1, true);

SELECT pg_catalog.setval('bank.epochs', 86, true);

SELECT pg_catalog.setval('bank.query_updates_id_seq', 1, false);

SELECT pg_catalog.setval('bank.sagas_number_seq', 4, true);

SELECT pg_catalog.setval('bank.scheduled_messages_number_seq', 4, true);

ALTER TABLE ONLY bank.account_summaries
    ADD CONSTRAINT account_summaries_pkey PRIMARY KEY (account_id);

ALTER TABLE ONLY bank.command_outcomes
    ADD CONSTRAINT command_outcomes_pkey PRIMARY KEY (key);

ALTER TABLE ONLY bank.dead_letters
    ADD CONSTRAINT dead_letters_pkey PRIMARY KEY (id);

ALTER TABLE ONLY bank.dead_sequences
    ADD CONSTRAINT dead_sequences_pkey PRIMARY KEY (id);

ALTER TABLE ONLY bank.dead_sequences
    ADD CONSTRAINT dead_sequences_processor_component_sequence_key UNIQUE (processor, component, sequence);

ALTER TABLE ONLY bank.entity_states
    ADD CONSTRAINT entity_states_pkey PRIMARY KEY (entity, id);

ALTER TABLE ONLY bank.event_tags
    ADD CONSTRAINT event_tags_pkey PRIMARY KEY (tag, "position");

ALTER TABLE ONLY bank.events
    ADD CONSTRAINT events_pkey PRIMARY KEY ("position");

ALTER TABLE ONLY bank.migrations
    ADD CONSTRAINT migrations_pkey PRIMARY KEY (name);

ALTER TABLE ONLY bank.nodes
    ADD CONSTRAINT nodes_pkey PRIMARY KEY (id);

ALTER TABLE ONLY bank.processors
    ADD CONSTRAINT processors_pkey PRIMARY KEY (name);

ALTER TABLE ONLY bank.query_interests
    ADD CONSTRAINT query_interests_pkey PRIMARY KEY (topic, mailbox);

ALTER TABLE ONLY bank.query_mailboxes
    ADD CONSTRAINT query_mailboxes_pkey PRIMARY KEY (id);

ALTER TABLE ONLY bank.query_updates
    ADD CONSTRAINT query_updates_pkey PRIMARY KEY (mailbox, id);

ALTER TABLE ONLY bank.saga_associations
    ADD CONSTRAINT saga_associations_pkey PRIMARY KEY (association, type, saga_id);

ALTER TABLE ONLY bank.sagas
    ADD CONSTRAINT sagas_number_key UNIQUE (number);

ALTER TABLE ONLY bank.sagas
    ADD CONSTRAINT sagas_pkey PRIMARY KEY (id);

ALTER TABLE ONLY bank.scheduled_messages
    ADD CONSTRAINT scheduled_messages_id_key UNIQUE (id);

ALTER TABLE ONLY bank.scheduled_messages
    ADD CONSTRAINT scheduled_messages_pkey PRIMARY KEY (number);

ALTER TABLE ONLY bank.segments
    ADD CONSTRAINT segments_pkey PRIMARY KEY (processor, id);

ALTER TABLE ONLY bank.snapshots
    ADD CONSTRAINT snapshots_pkey PRIMARY KEY (entity, id);

ALTER TABLE ONLY bank.statement_lines
    ADD CONSTRAINT statement_lines_pkey PRIMARY KEY (account_id, "position");

ALTER TABLE ONLY bank.token_storage
    ADD CONSTRAINT token_storage_pkey PRIMARY KEY (id);

ALTER TABLE ONLY bank.transfer_summaries
    ADD CONSTRAINT transfer_summaries_pkey PRIMARY KEY (transfer_id);

CREATE INDEX account_summaries_by_customer ON bank.account_summaries USING btree (customer_id);

CREATE INDEX command_outcomes_by_expiry ON bank.command_outcomes USING btree (expires_at);

CREATE INDEX dead_letters_in_order ON bank.dead_letters USING btree (sequence_id, "position", id);

CREATE INDEX events_by_correlation ON bank.events USING btree (correlation_id, "position") WHERE (correlation_id IS NOT NULL);

CREATE INDEX events_by_type ON bank.events USING btree (type, "position") WHERE (type IS NOT NULL);

CREATE INDEX query_interests_by_query ON bank.query_interests USING btree (query);

CREATE INDEX saga_associations_by_saga ON bank.saga_associations USING btree (saga_id);

CREATE INDEX scheduled_messages_by_scope ON bank.scheduled_messages USING btree (scope_id, scope_type, kind, due_at, number);

CREATE INDEX scheduled_messages_claimable ON bank.scheduled_messages USING btree (claimable_at);

CREATE INDEX scheduled_messages_saga_queues ON bank.scheduled_messages USING btree (scope_id, number) WHERE (kind = 'saga-command'::text);

CREATE INDEX transfer_summaries_by_recipient ON bank.transfer_summaries USING btree (recipient);

CREATE INDEX transfer_summaries_by_sender ON bank.transfer_summaries USING btree (sender);

ALTER TABLE ONLY bank.dead_letters
    ADD CONSTRAINT dead_letters_sequence_id_fkey FOREIGN KEY (sequence_id) REFERENCES bank.dead_sequences(id) ON DELETE CASCADE;

ALTER TABLE ONLY bank.dead_sequences
    ADD CONSTRAINT dead_sequences_processor_fkey FOREIGN KEY (processor) REFERENCES bank.processors(name) ON DELETE CASCADE;

ALTER TABLE ONLY bank.saga_associations
    ADD CONSTRAINT saga_associations_saga_id_fkey FOREIGN KEY (saga_id) REFERENCES bank.sagas(id) ON DELETE CASCADE;

ALTER TABLE ONLY bank.segments
    ADD CONSTRAINT segments_processor_fkey FOREIGN KEY (processor) REFERENCES bank.processors(name) ON DELETE CASCADE;

