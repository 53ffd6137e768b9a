import type { Processor, Segment } from '../api/types.ts';

/** The part of all sequences that a segment has. */
export function shareOf({ mask }: Segment): number {
  return 1 / (mask + 1);
}

/** How much of the log up to a replay's end is behind them, from 0 to 1. Undefined with no replay. */
export function replayProgress(segments: readonly Segment[]): number | undefined {
  if (segments.every(({ replayUntil }) => replayUntil === null)) return undefined;
  const done = ({ position, replayUntil }: Segment) => (replayUntil ? position / replayUntil : 1);
  return segments.reduce((sum, segment) => sum + shareOf(segment) * done(segment), 0);
}

/** The nodes that own a segment. */
export function ownersOf(processors: readonly Processor[]): string[] {
  const owners = processors.flatMap(({ segments }) => segments.flatMap(({ owner }) => owner ?? []));
  return [...new Set(owners)].sort();
}
