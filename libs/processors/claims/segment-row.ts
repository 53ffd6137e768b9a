import type { Execute } from '#database/internal';
import { positionOf, replayOf, type Segment, type Token } from '#sources/internal';

/** A token as the columns of `segments`. */
export function columnsOf(token: Token): { token: string; position: number; replaying: boolean } {
  const replaying = replayOf(token) !== undefined;
  return { token: JSON.stringify(token), position: positionOf(token), replaying };
}

/** Writes a segment, unclaimed and at a new epoch, so that no batch in flight can commit. */
export async function putSegment(
  execute: Execute,
  processor: string,
  { id, mask }: Segment,
  to: Token,
): Promise<void> {
  const { token, position, replaying } = columnsOf(to);
  await execute(
    `insert into segments (processor, id, mask, token, position, replaying)
     values ($1, $2, $3, $4, $5, $6)
     on conflict (processor, id) do update set mask = $3, token = $4, position = $5, replaying = $6,
       owner = null, epoch = nextval('epochs'), error = null`,
    [processor, id, mask, token, position, replaying],
  );
}
