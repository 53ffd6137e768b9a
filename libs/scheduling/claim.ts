import { BY_INDEX, type Execute } from '#database/internal';
import { anotherReleaseDelivers } from '#releases/internal';
import { BYTES, COLUMNS, QUEUE, SCOPE, type ScheduledMessage } from './scheduled-message.ts';

/** A message that has been claimed. */
export interface Claimed extends ScheduledMessage {
  readonly queue: string;
  readonly bytes: number;
  /** In seconds. */
  readonly late: number;
}

/** What a node asks for when it claims messages. */
export interface ClaimRequest {
  readonly claimTimeoutMs: number;
  readonly node: string;
  readonly release: string;
  readonly atOnce: number;
  readonly inHand: readonly Pick<Claimed, 'number' | 'queue' | 'bytes'>[];
  /** The deadlines that it has finished with since its last claim. The next of each scope may go. */
  readonly finished: readonly Pick<Claimed, 'scope'>[];
}

/** Where in a queue a claim starts to read. */
export interface Cursor {
  readonly queue: string;
  /** A `claimable_at`, as text, since a `Date` would lose its microseconds. */
  readonly at: string;
  readonly number: number;
}

/** What a claim has taken, and where the next should start in each queue that it has read. */
export interface Claim {
  readonly messages: Claimed[];
  /** One that is `cutShort` has more that is due, which the claim did not get to. */
  readonly cursors: (Cursor & { readonly cutShort: boolean })[];
}

/** The part of `atOnce` that each queue can have in hand, however much the others have. */
const RESERVED_SHARE = 1 / 4;
const BYTES_IN_HAND = 8 * 1024 * 1024;
/** The most rows of one queue that a claim steps over, such as deadlines that wait their turn. */
const ROWS_PER_CLAIM = 500;
/** A row shows only when its transaction commits, so cursors stay this far behind the clock. */
const COMMIT_LAG = `interval '1 second'`;

// A deadline lets its scope's earlier ones go first, unless they have failed, or wait for a release
// that is not live. It looks at the nearest that no release has left, and the nearest that one has.
const WAITS_ITS_TURN = `m.kind = 'deadline' and exists (
  select from (values (false), (true)) side(is_left), lateral (
    select left_by from scheduled_messages
    where ${SCOPE} = m.scope and (left_by is not null) = side.is_left and kind = 'deadline'
      and tries = 0 and (due_at, number) < (m.due_at, m.number)
    order by due_at desc, number desc limit 1) earlier
  where earlier.left_by is distinct from $3 or ${anotherReleaseDelivers('$4')})`;

// Locks the row `m` if it may be claimed. "is true" keeps the search on the primary key.
const LOCK_IF_CLAIMABLE = `case when m.number = any ($2) or ${WAITS_ITS_TURN} then false else exists (
  select from scheduled_messages where number = m.number and (claimable_at <= now()) is true
  for update skip locked) end`;

const CANDIDATE = `number, kind, due_at, claimable_at, ${SCOPE} as scope`;

// It reads one row more than can be taken, which is where the next claim starts. With a plain "="
// on the queue, the index on claimable_at alone would give this order too, and might be chosen.
const DUE = `
  select queues.queue, found.* from queues, lateral (
    select number, claimable_at, place > ${ROWS_PER_CLAIM} as is_beyond from (
      select ${CANDIDATE},
        row_number() over (order by ${QUEUE}, claimable_at, number rows unbounded preceding) as place
      from scheduled_messages
      where ${QUEUE} = any (array[queues.queue]) and claimable_at <= now()
        and (claimable_at, number) >= (queues.at, queues.number)
      order by ${QUEUE}, claimable_at, number limit ${ROWS_PER_CLAIM + 1}) m
    where place > ${ROWS_PER_CLAIM} or ${LOCK_IF_CLAIMABLE}
    limit greatest($5::integer, $6::integer) + 1) found`;

// A cursor has passed the deadlines that were waiting their turn, so these are found by their scope.
const NEXT_IN_SCOPE = `
  select queue, number, claimable_at from unnest($7::text[]) finished(scope), lateral (
    select ${QUEUE} as queue, ${CANDIDATE} from scheduled_messages
    where ${SCOPE} = finished.scope and kind = 'deadline' and tries = 0
    order by left_by is not null, due_at, number limit 1) m
  where claimable_at <= now() and ${LOCK_IF_CLAIMABLE}`;

// What another release has left. Two ranges of one index, which skip what this release has.
const offered = (side: '<' | '>') => `
  (select queue, number, offered_at from (
     select ${QUEUE} as queue, ${CANDIDATE}, offered_at from scheduled_messages
     where left_by ${side} $3 and offered_at <= now()
     order by left_by, offered_at limit ${ROWS_PER_CLAIM}) m
   where case when m.number = any ($2) or ${WAITS_ITS_TURN} then false else exists (
     select from scheduled_messages where number = m.number and (left_by <> $3) is true
     for update skip locked) end
   limit greatest($5, $6))`;

const CLAIM = `
  with queues as (
    select * from json_to_recordset($8) as (queue text, at timestamptz, number bigint)
  ), due as (${DUE}
  ), ranked as (
    select number, row_number() over (order by claimable_at, number) as place,
      row_number() over (partition by queue order by claimable_at, number)
        + coalesce(($9::jsonb -> queue)::integer, 0) as place_in_queue
    from (select queue, number, min(claimable_at) as claimable_at from (
        select queue, number, claimable_at from due where not is_beyond
        union all ${NEXT_IN_SCOPE} union all ${offered('<')} union all ${offered('>')}) found
      group by queue, number) candidates
  ), sized as (
    select *, sum(bytes) over (order by place) - bytes as bytes_before from ranked,
      lateral (select ${BYTES} as bytes from scheduled_messages where number = ranked.number offset 0) size
    where place <= $5 or place_in_queue <= $6
  ), claimed as (
    update scheduled_messages set claimable_at = now() + $1 * interval '1 millisecond', left_by = null
    where number = any (array(select number from sized where bytes_before < $10 or place_in_queue = 1))
    returning ${COLUMNS}, ${QUEUE} as queue, date_part('epoch', now() - due_at) as late
  ), cursors as (
    select distinct on (queue) queue, coalesce(is_beyond, false) as "cutShort",
      coalesce(stop.claimable_at, now() - ${COMMIT_LAG}) as at, coalesce(stop.number, 0) as number
    from queues left join (
      select * from due where number not in (select number from claimed)
        and (is_beyond or claimable_at < now() - ${COMMIT_LAG})) stop using (queue)
    order by queue, stop.claimable_at, stop.number
  )
  select claimed.*, bytes, summary.cursors from claimed join sized using (number)
  full join (select coalesce(json_agg(cursors), '[]') as cursors from cursors) summary on false
  order by place`;

/** The milliseconds until any message may be claimed, by any release. Call it in a transaction. */
export async function timeUntilDue(execute: Execute): Promise<number> {
  const [, { rows }] = await Promise.all([
    execute(BY_INDEX),
    execute<{ ms: number | null }>(
      `select case when exists (select from scheduled_messages where left_by is not null) then 0 else
         1000 * date_part('epoch', (
           select min(claimable_at) from scheduled_messages where claimable_at < '9999-01-01') - now())
       end as ms`,
    ),
  ]);
  return rows[0]?.ms ?? Infinity;
}

/**
 * Claims the oldest messages that are due from these cursors on, as far as there is room. Call it
 * in a transaction.
 *
 * Room or not, each queue may have its reserved share in hand; past the bound in bytes, one message.
 * So handlers that hang cannot keep other queues from being claimed. They do hold up the rest of their
 * own queue, whichever entities that is for, and a claimed message may still wait for a connection.
 */
export async function claimMessages(
  execute: Execute,
  { claimTimeoutMs, node, release, atOnce, inHand, finished }: ClaimRequest,
  from: readonly Cursor[],
): Promise<Claim> {
  const room = Math.max(0, atOnce - inHand.length);
  const reserved = Math.ceil(atOnce * RESERVED_SHARE);
  const bytesLeft = inHand.reduce((left, { bytes }) => left - bytes, BYTES_IN_HAND);
  const held = new Map<string, number>();
  for (const { queue } of inHand) held.set(queue, (held.get(queue) ?? 0) + 1);
  const hasRoom = ({ queue }: Cursor) =>
    bytesLeft > 0 ? room > 0 || (held.get(queue) ?? 0) < reserved : !held.has(queue);
  const [, { rows }] = await Promise.all([
    execute(BY_INDEX),
    execute<Claimed & { cursors: Claim['cursors'] | null }>(CLAIM, [
      ...[claimTimeoutMs, inHand.map(({ number }) => number), release, node, room, reserved],
      finished.flatMap(({ scope }) => (scope ? `${scope.type} ${scope.id}` : [])),
      JSON.stringify(from.filter(hasRoom)),
      JSON.stringify(Object.fromEntries(held)),
      bytesLeft,
    ]),
  ]);
  return {
    messages: rows.filter(({ cursors }) => !cursors),
    cursors: rows.flatMap(({ cursors }) => cursors ?? []),
  };
}
