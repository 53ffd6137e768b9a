import { kyselyOver, type Execute } from '#database/internal';
import type { Component, ReplayContext } from '#event-handlers/internal';
import { allEvents, type Criteria } from '#event-store';
import { causeOf, refused } from '#messaging/internal';
import { endAllSubscriptions } from '#queries/internal';
import type { Place } from '#sources/internal';
import { LetterQueue } from '../dead-letters/queue.ts';
import { refuseDropping } from '../erasures/guards.ts';
import { isCircumstantial } from '../failures.ts';
import type { Processor } from '../processor.ts';
import { mergeTerms } from '../releases/terms.ts';

/** How a processor is reset. */
export interface Reset {
  /** `tail`, unless given. */
  readonly to?: Place;
  /** Only the events that match are delivered again. */
  readonly criteria?: Criteria;
  /** For the reset handlers. */
  readonly context?: unknown;
  /** The most events in each transaction of the replay, or `all` for one per segment. */
  readonly batchSize?: number | 'all';
  /** Also removes the dead letters that the replay will not deliver again. */
  readonly clearDeadLetters?: boolean;
}

/** Readies a processor's dead letters and components for a replay from a position. */
export async function prepareReplay(
  { name, components }: Processor,
  position: number,
  { criteria, context, clearDeadLetters }: Reset,
  execute: Execute,
): Promise<void> {
  const letters = new LetterQueue(execute, name);
  if (clearDeadLetters) await refuseDropping(name, execute);
  let unannounced = clearDeadLetters ? await letters.clear() : 0;
  // A retry of a letter that is replayed as well would apply it twice.
  for (const component of components.filter(({ replay }) => replay === 'handle')) {
    const unhandled = await letters.removeReplayed(component, position, criteria ?? allEvents);
    unannounced += unhandled;
    if (unhandled > 0 && component.hasLiveOnlyHandlers) {
      throw refused(
        `${component.name} has dead letters that its handlers which skip replays would never get. Retry or evict them, or reset with clearDeadLetters.`,
      );
    }
  }
  const complete = position === 0 && !criteria;
  if (complete) {
    await mergeTerms(execute, name);
    await execute('update processors set started_after = 0 where name = $1', [name]);
  }
  for (const component of components) {
    const db = kyselyOver(execute);
    await runHandlers(component, 'reset', () =>
      component.reset?.({ db, position, criteria, complete, context }),
    );
  }
  // The replay is the first to apply those letters, and a replay emits no updates.
  if (unannounced > 0) await endAllSubscriptions(execute);
}

/** Tells the components that a reset has started the processor's replay, or has cut it short. */
export async function announceReplay(
  { components }: Processor,
  status: ReplayContext['status'],
  execute: Execute,
): Promise<void> {
  for (const component of components) {
    await runHandlers(component, 'replay', () =>
      component.wholeReplayStatus?.({ status, db: kyselyOver(execute) }),
    );
  }
}

async function runHandlers(component: Component, kind: string, run: () => unknown): Promise<void> {
  try {
    await run();
  } catch (error) {
    if (isCircumstantial(error)) throw error;
    throw refused(`A ${kind} handler of ${component.name} failed: ${causeOf(error)}`, error);
  }
}
