/**
 * Says that this node cannot fully do a piece of work, though another release can. Whoever catches
 * it leaves the work as it is: it is not removed, parked, passed over, or counted as a try.
 */
export class NeedsAnotherRelease extends Error {
  override readonly name = 'NeedsAnotherRelease';
}

/** Whether the error, or one of its causes, is a `NeedsAnotherRelease`. */
export function needsAnotherRelease(error: unknown): boolean {
  if (error instanceof NeedsAnotherRelease) return true;
  return error instanceof Error && needsAnotherRelease(error.cause);
}
