import type { Execute } from '#database/internal';

// Claims go by the database's clock. Under a clock that a test sets, a new message is put out of
// their reach, and brought back when that clock has come to its `due_at`.

/** The `claimable_at` of a message that waits for a test's clock. */
export const HELD = `'9999-12-29'::timestamptz`;

/** Makes the messages that are due by this time claimable. */
export async function releaseDue(execute: Execute, now: Date): Promise<void> {
  await execute(
    `update scheduled_messages set claimable_at = now() where number = any (array(
       select number from scheduled_messages where claimable_at = ${HELD} and due_at <= $1
       for update skip locked))`,
    [now],
  );
}

/** What the scheduler has left to do. A message that has failed is not waited for. */
export interface Agenda {
  /** The name of a message that is due and not yet handled, if there is one. */
  readonly due: string | null;
  readonly next: Date | null;
}

export async function agendaAt(execute: Execute, now: Date): Promise<Agenda> {
  const { rows } = await execute<Agenda>(
    `select min(name) filter (where due_at <= $1 or kind = 'saga-command') as due,
            min(due_at) filter (where claimable_at = ${HELD}) as next
     from scheduled_messages where claimable_at <= ${HELD} and error is null`,
    [now],
  );
  return rows[0] as Agenda;
}
