import type { Condition, Ticket } from './marker.ts';
import type { NewOutcome } from './outcomes.ts';
import type { EventRow } from './records.ts';

/** An append that has been checked and serialised. */
export interface Append {
  readonly rows: readonly EventRow[];
  readonly bytes: number;
  /** At most one of them has a leader. */
  readonly conditions: readonly Condition[];
  readonly outcome: NewOutcome | undefined;
  readonly ticket: Ticket;
}

/** Whether an append stores anything, rather than only checking its conditions. */
export function writes({ rows, outcome }: Append): boolean {
  return rows.length > 0 || outcome !== undefined;
}

/** The append on whose events this one was decided, unless that has been stored. */
export function unstoredLeaderOf({ conditions }: Append): Ticket | undefined {
  return conditions.find(({ leader }) => leader && !leader.marker)?.leader;
}
