import { FrameworkError } from '#messaging';
import type { ConsistencyMarker, Ticket } from './marker.ts';

/** An append that is on its way. The next decision about its entity need not wait for it. */
export interface PendingAppend {
  readonly ticket: Ticket;
  readonly stored: Promise<ConsistencyMarker>;
}

/** Thrown for a decision that took the events of a pending append for granted, in vain. */
export class LetDown extends FrameworkError {
  constructor() {
    super('concurrency-conflict', 'The command before this one was not stored after all.');
  }
}
