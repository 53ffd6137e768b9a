import { pause, unavailable, type Clock, type Timeline } from '#messaging/internal';
import type { Recurrence } from '#recurring/internal';
import type { Settings } from '#settings';
import { runsProcessor, worksInBackground } from './background.ts';
import type { Runtime } from './runtime.ts';

const POLL_MS = 5;
const TIMEOUT_MS = 30_000;

interface Look {
  readonly busyWith: string | undefined;
  readonly head: number;
  readonly nextMs: number;
}

/** Lets a test's clock wait until this node has done all that is due. */
export function timelineOf(
  { store, processors, scheduler }: Runtime,
  recurrences: readonly Recurrence[],
  settings: Settings,
  clock: Clock,
): Timeline {
  async function look(): Promise<Look> {
    const head = await store.index.head();
    const behind = (await processors.statuses()).find(
      ({ name, state, lag }) => lag > 0 && state === 'running' && runsProcessor(settings, name),
    );
    const states = await Promise.all(recurrences.map((one) => one.scheduleNext()));
    const { due, next } = await scheduler.agenda(clock.now());
    const times = [next, ...states.map((one) => (one.isWaiting ? undefined : one.next))];
    const nextMs = Math.min(...times.map((time) => time?.getTime() ?? Infinity));
    return { busyWith: behind?.name ?? due ?? undefined, head, nextMs };
  }

  // Processors and the scheduler can give each other more to do between two of the reads, so the
  // node is idle only when two looks in a row agree.
  async function settle(): Promise<Date | undefined> {
    let last = await look();
    for (const until = performance.now() + TIMEOUT_MS; performance.now() < until;) {
      const { head, nextMs, busyWith } = last;
      if (busyWith) await pause(POLL_MS);
      last = await look();
      if (busyWith || last.busyWith || last.head !== head || last.nextMs !== nextMs) continue;
      return nextMs === Infinity ? undefined : new Date(nextMs);
    }
    const message = `The clock has waited ${TIMEOUT_MS} ms for ${last.busyWith ?? 'new events to end'}.`;
    throw unavailable('timeout', message);
  }

  return { settle: worksInBackground(settings) ? settle : () => Promise.resolve(undefined) };
}
