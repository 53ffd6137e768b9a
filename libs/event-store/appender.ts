import { isBadData, isOutage, outage, type Execute } from '#database/internal';
import { Batcher } from '#messaging/internal';
import type { Metrics } from '#telemetry';
import { admission } from './admission.ts';
import { unstoredLeaderOf, writes, type Append } from './append.ts';
import { probesOf } from './criteria.ts';
import { ConsistencyMarker, type Ticket } from './marker.ts';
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
  | { readonly kind: 'repeat' }
  | { readonly kind: 'let-down' };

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
      if (batch.some(({ rows, ticket }) => rows.length > 0 && ticket.marker)) onStored();
      return verdicts;
    },
    splitsOn: isBadData,
    shed: (error) => (isOutage(error) ? outage() : undefined),
  });
}

/** Sends appends that `admission` has let into one batch. */
export async function appendAll(
  execute: Execute,
  batch: readonly Append[],
  lock: boolean,
): Promise<Verdict[]> {
  const { rows } = await execute<{ answer: Answer }>(
    'select append_events($1, $2, $3, $4, $5) as answer',
    [lock, ...parametersOf(batch)],
  );
  const { head, era, repeats, conflicts } = (rows[0] as { answer: Answer }).answer;
  conflicts.sort((a, b) => (a.event?.position ?? 0) - (b.event?.position ?? 0));
  let position = head;
  return batch.map((one, append): Verdict => {
    if (unstoredLeaderOf(one)) return { kind: 'let-down' };
    if (repeats.includes(append)) return { kind: 'repeat' };
    const conflict = conflicts.find((found) => found.append === append);
    if (conflict) return { kind: 'conflict', event: conflict.event };
    position += one.rows.length;
    const marker = new ConsistencyMarker(position, era);
    // Its followers, further on in the batch, go by this.
    one.ticket.marker = marker;
    return { kind: 'stored', marker };
  });
}

function parametersOf(batch: readonly Append[]): (string | null)[] {
  const conditions: object[] = [];
  const events: EventRow[] = [];
  const outcomes: object[] = [];
  const followers: object[] = [];
  const sent = new Map<Ticket, number>();
  batch.forEach((one, append) => {
    const leader = unstoredLeaderOf(one);
    // Batches go one at a time, so a leader that is not stored yet counts only if it is in this one.
    if (leader && !sent.has(leader)) return;
    if (leader) followers.push({ append, leader: sent.get(leader) });
    sent.set(one.ticket, append);
    for (const condition of one.conditions) {
      // In the same batch, the leader's own condition covers it.
      const marker = condition.leader ? condition.leader.marker : condition.marker;
      if (!marker) continue;
      for (const { tag, more_tags, types } of probesOf(condition.criteria)) {
        conditions.push({ append, tag, more_tags, types, after: marker.position, era: marker.era });
      }
    }
    for (const row of one.rows) {
      row.append = append;
      events.push(row);
    }
    if (one.outcome) outcomes.push({ ...one.outcome, ttl_ms: one.outcome.ttlMs, append });
  });
  return [conditions, events, outcomes, followers].map((list) =>
    list.length > 0 ? JSON.stringify(list) : null,
  );
}
