import type { ServerResponse } from 'node:http';
import type { Bulkhead, Leave } from '#messaging/internal';

/** A bulkhead that shares bytes has a place for each block of this size. */
export const BLOCK_BYTES = 4096;

/** Makes a request's share as large as `bytes`, unless it is already. False if there is no room. */
export type Grow = (bytes: number) => boolean;

/** A request's share of a bulkhead of bytes. It is given back when the response closes. */
export function shareOf(room: Bulkhead, holder: string, response: ServerResponse): Grow {
  const blocks: Leave[] = [];
  response.once('close', () => blocks.forEach((leave) => leave()));
  return (bytes) => {
    while (blocks.length * BLOCK_BYTES < bytes) {
      const leave = response.destroyed ? undefined : room.tryEnter(holder);
      if (!leave) return false;
      blocks.push(leave);
    }
    return true;
  };
}
