import {
  isOutage,
  isSlowStatement,
  isStatementError,
  outage,
  type Execute,
} from '#database/internal';
import { Batcher } from '#messaging/internal';
import type { Metrics } from '#telemetry';
import { admission } from './admission.ts';
import { writes, type Append } from './append.ts';
import { hasSeveralTags, probesOf } from './criteria.ts';
import { ConsistencyMarker } from './marker.ts';
import type { EventRow } from './records.ts';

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

/** Group commit: gathers the appends of many commands into one statement and one flush. */
export function groupCommit(
  execute: Execute,
  metrics: Metrics,
  onStored: () => void,
): Batcher<Append, Verdict> {
  const sizes = [1, 2, 4, 8, 16, 32, 64, 128, 256, 512];
  const size = metrics.histogram('myelin_append_batch_size', 'Appends in a commit.', [], sizes);
  return new Batcher({
    admission,
    serve: async (batch) => {
      size({}, batch.length);
      const verdicts = await appendAll(execute, batch, batch.some(writes));
      const stored = batch.filter((_, index) => verdicts[index]?.kind === 'stored');
      if (stored.some(({ rows }) => rows.length > 0)) onStored();
      return verdicts;
    },
    mayBeSlow: ({ conditions }) => conditions.some(({ criteria }) => hasSeveralTags(criteria)),
    splitsOn: isStatementError,
    scattersOn: isSlowStatement,
    shed: (error) => (isOutage(error) ? outage() : undefined),
  });
}

/** Sends appends that `admission` has let into one batch. */
export async function appendAll(
  execute: Execute,
  batch: readonly Append[],
  lock: boolean,
): Promise<Verdict[]> {
  const keys = batch.flatMap((one, append) => one.keys.map((key) => ({ ...key, append })));
  const { rows } = await execute<{ answer: Answer }>(
    keys.length === 0
      ? 'select append_events($1, $2, $3, $4, null) as answer'
      : 'select myelin_keep_keys(append_events($1, $2, $3, $4, null), $5) as answer',
    [lock, ...parametersOf(batch), ...(keys.length === 0 ? [] : [JSON.stringify(keys)])],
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

function parametersOf(batch: readonly Append[]): (string | null)[] {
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
    for (const outcome of one.outcomes)
      outcomes.push({ append, ttl_ms: outcome.ttlMs, ...outcome });
  });
  return [conditions, events, outcomes].map((list) =>
    list.length > 0 ? JSON.stringify(list) : null,
  );
}
