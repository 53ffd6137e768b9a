import type { EventRecord } from '#event-store';
import type { Backoff } from '#messaging';

/** An event that a component failed at, or that waits behind one in its sequence. */
export interface DeadLetter {
  readonly id: number;
  readonly component: string;
  readonly sequence: string;
  readonly record: EventRecord;
  /** Null for a letter that has never been tried, because it was parked behind another. */
  readonly cause: string | null;
  readonly tries: number;
  readonly diagnostics: Readonly<Record<string, unknown>>;
  /** It was parked during a replay. */
  readonly replayed: boolean;
  /** It could not be read when it was parked, so its sequence is a guess. */
  readonly unreadable: boolean;
  readonly parkedAt: Date;
  readonly triedAt: Date | null;
}

/** A parked sequence. */
export interface DeadSequence {
  readonly id: number;
  readonly size: number;
  readonly first: DeadLetter;
}

/**
 * What becomes of a failed event.
 * - `enqueue`, `requeue`: it is parked, or stays parked, with this failure as its cause.
 * - `ignore`: a new failure is logged and passed over; a letter stays just as it was.
 * - `evict`: it is logged and dropped, and its sequence goes on.
 */
export type EnqueueAction = 'enqueue' | 'requeue' | 'ignore' | 'evict';

/** A failure for an enqueue policy to judge. `letter` is present when a retry has failed. */
export interface Failure {
  readonly error: unknown;
  readonly record: EventRecord;
  /** All tries so far, this one included. */
  readonly tries: number;
  readonly letter?: DeadLetter;
}

/** Decides what becomes of a failed event, and what to note with it. */
export type EnqueuePolicy = (
  failure: Failure,
) => EnqueueAction | { action: EnqueueAction; diagnostics?: Record<string, unknown> };

/** How a dead-letter queue behaves. */
export interface DeadLetterOptions {
  /** How often an event is tried before it is parked. */
  readonly tries: number;
  /** The waits between those tries. The segment waits too. */
  readonly backoff: Backoff;
  readonly policy: EnqueuePolicy;
  /** With this many sequences parked, or this many letters in one, the segment stops. */
  readonly maxSequences: number;
  readonly maxLength: number;
  /** Retries parked sequences by itself, with these waits. Otherwise that is up to an operator. */
  readonly autoRetry?: Backoff & { readonly maxTries?: number };
}
