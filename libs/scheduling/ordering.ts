import type { Scope } from '#commands';
import type { Execute } from '#database/internal';

/** SQL for the number of the oldest command of a saga, whose id is SQL too. */
export function oldestCommandOf(sagaId: string): string {
  // With a plain "=" on the saga, the primary key would give this order too, and might be chosen.
  return `select number from scheduled_messages
    where scope_id = any (array[${sagaId}]) and kind = 'saga-command'
    order by scope_id, number limit 1`;
}

/**
 * Makes the oldest command of each of these sagas claimable. The others wait at infinity, where
 * claims never look. Call it after adding commands behind older ones, and after removing one.
 */
export async function advanceQueues(execute: Execute, sagaIds: readonly string[]): Promise<void> {
  if (sagaIds.length === 0) return;
  // The lock on the oldest keeps an adder and a remover from each leaving this to the other.
  await execute(
    `update scheduled_messages set claimable_at = statement_timestamp()
     where not isfinite(claimable_at) and number = any (array(
       select oldest.number from unnest($1::text[]) as saga(id), lateral (
         ${oldestCommandOf('saga.id')} for update) oldest))`,
    [sagaIds],
  );
}

/**
 * Makes an entity's deliveries and cancellations take turns, as a saga's do under its row's lock.
 * Otherwise a deadline that schedules its successor could slip past a cancellation.
 */
export async function lockEntityScope(execute: Execute, { type, id }: Scope): Promise<void> {
  await execute(
    `select pg_advisory_xact_lock('scheduled_messages'::regclass::oid::integer, hashtext($1))`,
    [`${type} ${id}`],
  );
}
