import type { Condition } from './marker.ts';
import type { NewOutcome } from './outcomes.ts';
import type { EventRow } from './records.ts';
import type { NewKey } from './vault.ts';

const EVENTS_PER_BATCH = 2000;
const BYTES_PER_BATCH = 4 * 1024 * 1024;

/** An append that has been checked and serialised. */
export interface Append {
  readonly rows: readonly EventRow[];
  readonly bytes: number;
  readonly conditions: readonly Condition[];
  /** `events` counts the rows that an outcome comes after, if that is not all of them. */
  readonly outcomes: readonly (NewOutcome & { readonly events?: number })[];
  /** Those of an append that joins others are the first's, as its conditions are. */
  readonly keys: readonly NewKey[];
}

/** Whether an append stores anything, rather than only checking its conditions. */
export function writes({ rows, outcomes }: Append): boolean {
  return rows.length > 0 || outcomes.length > 0;
}

/** Whether this is as much as one statement should carry. */
export function isFull({ events, bytes }: { events: number; bytes: number }): boolean {
  return events >= EVENTS_PER_BATCH || bytes >= BYTES_PER_BATCH;
}

/** One append with the events and outcomes of all, in order, and the conditions of the first. */
export function joinAppends(appends: readonly Append[]): Append {
  const [first] = appends as [Append];
  if (appends.length === 1) return first;
  const rows: EventRow[] = [];
  const outcomes: Append['outcomes'][number][] = [];
  let bytes = 0;
  for (const append of appends) {
    rows.push(...append.rows);
    for (const outcome of append.outcomes) outcomes.push({ events: rows.length, ...outcome });
    bytes += append.bytes;
  }
  return { rows, bytes, conditions: first.conditions, outcomes, keys: first.keys };
}
