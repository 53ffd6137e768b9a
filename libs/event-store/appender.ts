import { isBadData, isOutage, outage, type Execute } from '#database/internal';
import { Batcher } from '#messaging/internal';
import type { Metrics } from '#telemetry';
import { probesOf, type Criterion } from './criteria.ts';
import { ConsistencyMarker, type Condition } from './marker.ts';
import type { NewOutcome } from './outcomes.ts';
import type { EventRow } from './records.ts';

/** An append that has been checked and serialised. */
export interface Append {
  readonly rows: readonly EventRow[];
  readonly bytes: number;
  readonly conditions: readonly Condition[];
  readonly outcome: NewOutcome | undefined;
}

/** The event that broke a condition. */
export interface ConflictingEvent {
  readonly position: number;
  readonly id: string;
  readonly name: string;
}

/** How one append ended. A conflict without an event means that the log may have moved back. */
export type Verdict =
  | { readonly kind: 'stored'; readonly marker: ConsistencyMarker }
  | { readonly kind: 'conflict'; readonly event: ConflictingEvent | null }
  | { readonly kind: 'repeat' };

interface Answer {
  /** Before the batch. */
  head: number;
  era: number;
  repeats: number[];
  conflicts: { append: number; event: ConflictingEvent | null }[];
}

const EVENTS_PER_BATCH = 2000;
const BYTES_PER_BATCH = 4 * 1024 * 1024;

/** Group commit: gathers the appends of many commands into one statement and one flush. */
export function groupCommit(execute: Execute, metrics: Metrics): Batcher<Append, Verdict> {
  const sizes = [1, 2, 4, 8, 16, 32, 64, 128, 256, 512];
  const size = metrics.histogram('myelin_append_batch_size', 'Appends in a commit.', [], sizes);
  return new Batcher({
    admission,
    serve: (batch) => {
      size({}, batch.length);
      return appendAll(execute, batch, batch.some(writes));
    },
    splitsOn: isBadData,
    shed: (error) => (isOutage(error) ? outage() : undefined),
  });
}

/** Whether an append stores anything, rather than only checking its conditions. */
export function writes({ rows, outcome }: Append): boolean {
  return rows.length > 0 || outcome !== undefined;
}

/** Sends appends of which none can break a later one's condition. */
export async function appendAll(
  execute: Execute,
  batch: readonly Append[],
  lock: boolean,
): Promise<Verdict[]> {
  const conditions: object[] = [];
  const events: EventRow[] = [];
  const outcomes: object[] = [];
  batch.forEach((one, append) => {
    for (const { criteria, marker } of one.conditions) {
      for (const { tag, more_tags, types } of probesOf(criteria)) {
        conditions.push({ append, tag, more_tags, types, after: marker.position, era: marker.era });
      }
    }
    for (const row of one.rows) {
      row.append = append;
      events.push(row);
    }
    if (one.outcome) outcomes.push({ ...one.outcome, ttl_ms: one.outcome.ttlMs, append });
  });
  const { rows } = await execute<{ answer: Answer }>(
    'select append_events($1, $2, $3, $4) as answer',
    [
      lock,
      JSON.stringify(conditions),
      JSON.stringify(events),
      outcomes.length > 0 ? JSON.stringify(outcomes) : null,
    ],
  );
  const { head, era, repeats, conflicts } = (rows[0] as { answer: Answer }).answer;
  conflicts.sort((a, b) => (a.event?.position ?? 0) - (b.event?.position ?? 0));
  let position = head;
  return batch.map((one, append): Verdict => {
    if (repeats.includes(append)) return { kind: 'repeat' };
    const conflict = conflicts.find((found) => found.append === append);
    if (conflict) return { kind: 'conflict', event: conflict.event };
    position += one.rows.length;
    return { kind: 'stored', marker: new ConsistencyMarker(position, era) };
  });
}

// An append must see those before it. One that an earlier append of the batch might affect waits
// for the next batch, where it does.
function admission(): (append: Append) => boolean {
  const types = new Set<string>();
  const tags = new Set<string>();
  const keys = new Set<string>();
  let events = 0;
  let bytes = 0;
  const mayMatch = (criterion: Criterion) =>
    events > 0 &&
    criterion.tags.every((tag) => tags.has(tag)) &&
    (criterion.types.length === 0 || criterion.types.some((type) => types.has(type)));
  return (append) => {
    if (events >= EVENTS_PER_BATCH || bytes >= BYTES_PER_BATCH) return false;
    if (append.conditions.some(({ criteria }) => criteria.some(mayMatch))) return false;
    if (append.outcome) {
      if (keys.has(append.outcome.key)) return false;
      keys.add(append.outcome.key);
    }
    for (const row of append.rows) {
      types.add(row.type);
      for (const tag of row.tags) tags.add(tag);
    }
    events += append.rows.length;
    bytes += append.bytes;
    return true;
  };
}
