import { outcomeKey } from '#commands/internal';
import type { Execute } from '#database/internal';
import type { EventStore } from '#event-store';
import { advanceQueues } from './ordering.ts';
import type { ScheduledMessage } from './scheduled-message.ts';

/** Whose the idempotency keys of sagas' commands are. */
export const KEY_OWNER = 'scheduler';
/** A key outlives its row by this long, for the sake of a node that froze with the row in hand. */
const KEY_TTL_MS = 7 * 24 * 60 * 60 * 1000;

/** Removes messages, and lets their sagas' next commands go. Gives those that were still there. */
export async function removeMessages(
  execute: Execute,
  { outcomes }: EventStore,
  ids: readonly string[],
): Promise<Set<string>> {
  const { rows } = await execute<Pick<ScheduledMessage, 'id' | 'kind'> & { scope_id: string }>(
    'delete from scheduled_messages where id = any ($1) returning id, kind, scope_id',
    [ids],
  );
  const sent = rows.filter(({ kind }) => kind === 'saga-command');
  const removed = new Set(rows.map(({ id }) => id));
  // A command that was dropped on its way has left an outcome too.
  const answered = [...sent.map(({ id }) => id), ...ids.filter((id) => !removed.has(id))];
  const keys = answered.map((id) => outcomeKey(KEY_OWNER, id));
  const senders = sent.map(({ scope_id }) => scope_id);
  await Promise.all([advanceQueues(execute, senders), outcomes.release(execute, keys, KEY_TTL_MS)]);
  return removed;
}
