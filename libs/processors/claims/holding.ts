import type { Database, Execute } from '#database/internal';
import { bounded, pollUntil, unavailable } from '#messaging/internal';
import { CLAIMS } from '../streaming/streaming-processor.ts';
import { UNCLAIM, type SegmentState, type TokenStore } from './token-store.ts';

const CHECK_MS = 25;
/** A reset handler may have a large table to clear. */
const CHANGE_TIMEOUT_MS = 120_000;

const CHOSEN = 'processor = $1 and ($2::integer[] is null or id = any ($2))';

/** Which segments to take from their owners, and how long their batches get to finish first. */
export interface Hold {
  readonly processor: string;
  readonly ids: readonly number[] | 'all';
  readonly graceMs: number;
}

/** What is done to segments while nobody owns them. It gets all of the processor's. */
export type Change = (segments: readonly SegmentState[], execute: Execute) => Promise<void>;

/**
 * Takes segments from whichever nodes own them, and runs `change` on them in one transaction.
 * Taking them commits first: owners then roll their batches back, which frees the rows that the
 * change may need. If this node dies midway, the hold lapses and nothing has changed.
 */
export async function withSegmentsHeld(
  { pool, control, signals }: Database,
  tokens: TokenStore,
  { processor, ids, graceMs }: Hold,
  change: Change,
): Promise<void> {
  const values = [processor, ids === 'all' ? null : ids];
  const holdMs = graceMs + tokens.claimTimeoutMs;
  const hold = `held_until = now() + ${holdMs} * interval '1 millisecond'`;

  // Outside the pool, which the very batches to be stopped may have used up. Claims are renewed on
  // that connection, so it never waits for a row: it comes back for those that were locked.
  async function update(assignments: string): Promise<boolean> {
    const { rows } = await control.write<{ complete: boolean }>(
      `with updated as (
         update segments set ${assignments} where processor = $1 and id in (
           select id from segments where ${CHOSEN} for update skip locked)
         returning id)
       select (select count(*) from updated) = count(*) as complete from segments where ${CHOSEN}`,
      values,
    );
    signals.send(CLAIMS);
    return rows[0]?.complete === true;
  }
  const isUnowned = async () =>
    (await tokens.segments([processor], control.read)).every(
      ({ segment, owner }) => owner === null || (ids !== 'all' && !ids.includes(segment.id)),
    );

  try {
    if (graceMs > 0 && (await within(holdMs, () => update(hold)))) {
      await within(graceMs, isUnowned);
    }
    if (!(await within(holdMs, () => update(`${hold}, ${UNCLAIM}`)))) {
      throw unavailable('timeout', `Another change to ${processor} is still in progress.`);
    }
    await pool.transaction(
      async (execute) => {
        // The processor's row makes changes follow each other. The one before may have ended the hold.
        await execute('select from processors where name = $1 for no key update', [processor]);
        await execute(`update segments set ${UNCLAIM} where ${CHOSEN}`, values);
        const segments = await tokens.segments([processor], execute);
        const bounds = { timeoutMs: CHANGE_TIMEOUT_MS };
        await bounded(() => change(segments, execute), `The change to ${processor}`, bounds);
      },
      CHANGE_TIMEOUT_MS,
      'operations',
    );
  } finally {
    // If this fails, the hold lapses.
    await within(holdMs, () => update(`held_until = '-infinity'`)).catch(() => undefined);
  }
}

function within(timeoutMs: number, check: () => Promise<boolean>): Promise<boolean> {
  return pollUntil(check, { everyMs: CHECK_MS, timeoutMs });
}
