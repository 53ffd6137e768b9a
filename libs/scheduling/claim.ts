import type { Execute } from '#database/internal';
import { COLUMNS, type ScheduledMessage } from './scheduled-message.ts';

/** What a node asks for when it claims messages. */
export interface Demand {
  readonly claimTimeoutMs: number;
  readonly node: string;
  readonly release: string;
  /** How many more it has room for. */
  readonly room: number;
  readonly inHand: readonly Pick<ScheduledMessage, 'number' | 'name'>[];
}

/** A message that has been claimed, and how many seconds late that was. */
export type Claimed = ScheduledMessage & { readonly late: number };

// What another release has left. Two ranges of one index, which skip what this release has.
const offered = (side: '<' | '>') => `
  select number, name, offered_at as since from (
    select * from scheduled_messages where left_by ${side} $4 and offered_at <= now()
    order by left_by, offered_at limit $3 for update skip locked) offered`;

const ANOTHER_RELEASE_DELIVERS = `exists (
  select from nodes where expires_at > now() and delivers
    and definitions <> (select definitions from nodes where id = $6))`;

// Each name has a range of the index, so the backlog of one costs the others nothing. A deadline lets
// its scope's earlier ones go first, unless they have failed, or wait for a release that is not live. With
// a plain "=" on the name, the index on claimable_at alone would give this order too, and might be chosen.
const DUE = `
  select due.* from names, lateral (
    select number, name, claimable_at from scheduled_messages m
    where m.name = any (array[names.name]) and claimable_at <= now() and number <> all ($2)
      and (kind <> 'deadline' or not exists (
        select from scheduled_messages earlier
        where (earlier.scope_id, earlier.scope_type, earlier.kind) = (m.scope_id, m.scope_type, m.kind)
          and (earlier.due_at, earlier.number) < (m.due_at, m.number) and earlier.tries = 0
          and (earlier.left_by is distinct from $4 or ${ANOTHER_RELEASE_DELIVERS})))
    order by m.name, claimable_at limit greatest($3, (names.name <> all ($5))::integer)
    for update skip locked) due`;

const CLAIM = `
  with recursive names (name) as (
    select min(name) from scheduled_messages
    union all
    select (select min(name) from scheduled_messages where name > names.name)
    from names where name is not null
  ), ranked as (
    select number, name, row_number() over (order by since) as place,
           row_number() over (partition by name order by since) as place_in_name
    from (${offered('<')} union all ${offered('>')} union all ${DUE}) candidates
  )
  update scheduled_messages set claimable_at = now() + $1 * interval '1 millisecond', left_by = null
  where number = any (array(
    select number from ranked where place <= $3 or (place_in_name = 1 and name <> all ($5))))
  returning ${COLUMNS}, date_part('epoch', now() - due_at) as late`;

/**
 * Claims the oldest messages that are due, as far as there is room. Room or not, it also claims one of
 * each name that has none in hand, so that messages whose handlers hang hold up only their own kind.
 */
export async function claimMessages(execute: Execute, demand: Demand): Promise<Claimed[]> {
  const { claimTimeoutMs, node, release, room, inHand } = demand;
  const numbers = inHand.map(({ number }) => number);
  const names = [...new Set(inHand.map(({ name }) => name))];
  const values = [claimTimeoutMs, numbers, Math.max(0, room), release, names, node];
  return (await execute<Claimed>(CLAIM, values)).rows;
}
