import { isLockTimeout, isOutage } from '#database/internal';
import { BatchTooLarge } from '#event-handlers/internal';
import { hasCode } from '#messaging';
import { needsAnotherRelease } from '#releases/internal';

/** Tells a worker to run its batch again with each event in a nested unit, to find the one that fails. */
export class NeedsIsolation extends Error {}

/** Whether a failure says nothing against the event, which must then never be parked for it. */
export function isCircumstantial(
  error: unknown,
  deliveries: readonly { readonly unreadable?: Error }[] = [],
): boolean {
  // An unreadable event is to blame itself: a segment would have stopped before it if another
  // release could read it.
  if (deliveries.some(({ unreadable }) => unreadable === error)) return false;
  if (
    error instanceof BatchTooLarge ||
    isOutage(error) ||
    isLockTimeout(error) ||
    needsAnotherRelease(error) ||
    hasCode(error, 'concurrency-conflict')
  )
    return true;
  return hasCode(error, 'unavailable') && error.details?.reason !== 'timeout';
}
