import type { Execute } from '#database/internal';

/** The position after which a processor began. Nothing if its tables have been empty since the erasure. */
export async function startBefore(
  execute: Execute,
  processor: string,
  erasure: number,
): Promise<number | undefined> {
  const { rows } = await execute<{ after: number }>(
    `select coalesce(started_after, 0) as after from processors
     where name = $1 and coalesce(emptied_at, 0) < $2`,
    [processor, erasure],
  );
  return rows[0]?.after;
}
