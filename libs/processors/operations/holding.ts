import type { Database, Execute } from '#database';
import { pause } from '#messaging';
import { CLAIMS } from '../streaming/streaming-processor.ts';
import type { SegmentState, TokenStore } from '../tokens/token-store.ts';

/** How long owners get to finish their batches before their segments are taken. */
const GRACE_MS = 2000;
const CHECK_MS = 25;
/** A reset handler may have a large table to clear. */
const CHANGE_TIMEOUT_MS = 120_000;

/** Which segments to take from their owners, and whether their batches may finish first. */
export interface Hold {
  readonly processor: string;
  readonly ids: readonly number[] | 'all';
  readonly graceful: boolean;
}

/**
 * Takes segments from whichever nodes own them, and runs `change` on them in one transaction.
 * Taking them commits first: owners then roll their batches back, which frees the rows that the
 * change may need. If this node dies midway, the hold lapses and nothing has changed.
 */
export async function holding(
  database: Database,
  tokens: TokenStore,
  { processor, ids, graceful }: Hold,
  change: (segments: readonly SegmentState[], execute: Execute) => Promise<void>,
): Promise<void> {
  const { pool, signals } = database;
  const values = [processor, ids === 'all' ? null : ids];
  const chosen = 'processor = $1 and ($2::integer[] is null or id = any ($2))';
  const update = async (assignments: string) => {
    await pool.write(`update segments set ${assignments} where ${chosen}`, values);
    signals.send(CLAIMS);
  };
  const isOwned = async () =>
    (await tokens.segments([processor])).some(
      ({ segment, owner }) => owner !== null && (ids === 'all' || ids.includes(segment.id)),
    );

  const hold = `held_until = now() + ${GRACE_MS + tokens.claimTimeoutMs} * interval '1 millisecond'`;
  try {
    if (graceful) {
      await update(hold);
      const deadline = Date.now() + GRACE_MS;
      while (Date.now() < deadline && (await isOwned())) await pause(CHECK_MS);
    }
    await update(`${hold}, owner = null, epoch = nextval('epochs')`);
    await pool.transaction(async (execute) => {
      // The processor's row makes changes follow each other; the segments' keep their tokens still.
      await execute('select from processors where name = $1 for no key update', [processor]);
      await execute(`select from segments where ${chosen} order by id for update`, values);
      await change(await tokens.segments([processor], execute), execute);
    }, CHANGE_TIMEOUT_MS);
  } finally {
    await update(`held_until = '-infinity'`).catch(() => undefined);
  }
}
