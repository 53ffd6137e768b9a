import type { EventRecord } from '#event-store';
import { delayAfter, SubjectErased, type Backoff } from '#messaging/internal';
import type { DeadLetter } from './letter.ts';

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

export const defaultDeadLetterOptions: DeadLetterOptions = {
  tries: 1,
  backoff: { firstMs: 100, maxMs: 1000 },
  policy: () => 'enqueue',
  maxSequences: 10_000,
  maxLength: 10_000,
};

/** What to store of a failure, and when to retry it. */
export interface Judgement {
  readonly action: EnqueueAction;
  readonly error: unknown;
  readonly tries: number;
  readonly diagnostics: Record<string, unknown>;
  /** Null if that is up to an operator. */
  readonly retryInMs: number | null;
}

export function judge(options: DeadLetterOptions, failure: Failure): Judgement {
  const { error, tries, letter } = failure;
  const decision = options.policy(failure);
  const { action, diagnostics = {} } =
    typeof decision === 'string' ? { action: decision } : decision;
  const code = error instanceof Error && 'code' in error ? String(error.code) : undefined;
  const stack = error instanceof Error ? error.stack?.slice(0, 4096) : undefined;
  return {
    // An erasure that was dropped would count as done.
    action: failure.record.name === SubjectErased.name ? 'enqueue' : action,
    error,
    tries,
    diagnostics: { ...letter?.diagnostics, code, stack, ...diagnostics },
    retryInMs: retryDelay(options, tries),
  };
}

/** What to store with an event that has not been tried, because it must not overtake `awaited`. */
export function waitingFor(
  awaited: { readonly sequence: string; readonly position: number },
  { autoRetry }: DeadLetterOptions,
): Judgement {
  return {
    action: 'enqueue',
    error: `It waits for the event at position ${awaited.position}, which cannot be read.`,
    tries: 0,
    diagnostics: { waitsFor: awaited.sequence },
    retryInMs: autoRetry?.firstMs ?? null,
  };
}

function retryDelay({ autoRetry, tries: before }: DeadLetterOptions, tries: number): number | null {
  if (!autoRetry || tries >= (autoRetry.maxTries ?? Infinity)) return null;
  return delayAfter(tries - before + 1, autoRetry);
}
