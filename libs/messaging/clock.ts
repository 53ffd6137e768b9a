import type { Unregister } from './interceptors.ts';

/** Tells the time. A handler that asks its context's clock can be tested at any time. */
export interface Clock {
  now(): Date;
  /** A clock that a test moves waits for each service that has called this. @internal */
  follow?(timeline: Timeline): Unregister;
}

/** A running service, as a clock that a test moves needs to know it. */
export interface Timeline {
  /** Resolves when it has done all that is due, with the time of its next work, if it has any. */
  settle(): Promise<Date | undefined>;
}

export const systemClock: Clock = { now: () => new Date() };
