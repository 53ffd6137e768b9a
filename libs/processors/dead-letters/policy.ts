import type { DeadLetterOptions, EnqueueAction, Failure } from '#event-handlers/internal';
import { delayAfter, SubjectErased } from '#messaging/internal';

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
