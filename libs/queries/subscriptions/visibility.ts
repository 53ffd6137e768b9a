import type { Execute } from '#database/internal';

/**
 * Makes the rest of a fresh transaction read from one snapshot, and gives a test for whether
 * another transaction's writes are in it. That orders updates against an initial result exactly,
 * whatever SQL made the result.
 */
export async function pinSnapshot(execute: Execute): Promise<(xid: string) => boolean> {
  const [, { rows }] = await Promise.all([
    execute('set transaction isolation level repeatable read'),
    execute<{ snapshot: string }>('select pg_current_snapshot()::text as snapshot'),
  ]);
  const [, firstUnfinished = '0', inProgress = ''] = (rows[0]?.snapshot ?? '').split(':');
  const running = inProgress.split(',');
  return (xid) => BigInt(xid) < BigInt(firstUnfinished) && !running.includes(xid);
}
