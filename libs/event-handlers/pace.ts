import { setImmediate } from 'node:timers/promises';

const EVENTS_PER_TURN = 32;

/**
 * Gives a promise at every so many events of a rebuild, which lets waiting requests in. Its batches are
 * large and follow each other at once, so they would otherwise hold the event loop for all their length.
 */
export function pace(
  { rebuilding }: { rebuilding?: boolean },
  count: number,
): Promise<void> | undefined {
  return rebuilding && count % EVENTS_PER_TURN === 0 ? setImmediate() : undefined;
}
