import { isOutage, type Database } from '#database/internal';
import { positionOf, replayOf } from '#sources/internal';
import type { TokenStore } from '../claims/token-store.ts';
import { ParkedSequences } from '../dead-letters/listing.ts';
import { rebuildStatusOf, type RebuildStatus } from '../rebuilds/status.ts';
import type { StreamingProcessor } from '../streaming/streaming-processor.ts';

/** One segment, as an operator sees it. */
export interface SegmentStatus {
  readonly id: number;
  readonly mask: number;
  readonly owner: string | null;
  readonly position: number;
  /** Where its replay ends, if it is in one. */
  readonly replayUntil: number | null;
  readonly error: string | null;
}

/** A streaming processor across the whole cluster. */
export interface ProcessorStatus extends RebuildStatus {
  readonly name: string;
  readonly state: 'running' | 'paused' | 'error';
  /** The head of the log, less the lowest position of a segment. */
  readonly lag: number;
  /** The age of the oldest event that is not yet handled. */
  readonly lagSeconds: number;
  readonly replaying: boolean;
  /** Those of the 10,000 sequences that were parked first. */
  readonly deadLetters: number;
  /** The age of the oldest in the 100 sequences that were parked first, or 0. */
  readonly deadLetterSeconds: number;
  /** Those that its projections serve from. */
  readonly tables: readonly string[];
  readonly segments: readonly SegmentStatus[];
}

export async function statusOf(
  { name, source, definition, components }: StreamingProcessor,
  database: Database,
  tokens: TokenStore,
): Promise<ProcessorStatus> {
  const states = await tokens.segments([name]);
  const segments = states.map(({ segment, owner, token, error }) => ({
    ...segment,
    owner,
    position: positionOf(token),
    replayUntil: replayOf(token)?.until ?? null,
    error,
  }));
  // After the segments, so that every letter up to their positions is counted.
  const { letters, seconds } = await new ParkedSequences(database.pool.read, name).summary();
  const { rowCount: paused } = await database.pool.read(
    'select from processors where name = $1 and paused',
    [name],
  );
  const positions = segments.map(({ position }) => position);
  const lowest = positions.length > 0 ? Math.min(...positions) : 0;
  // One processor's missing table must not hide the state of all.
  const lag = await source
    .lagOf(lowest, states[positions.indexOf(lowest)]?.token)
    .catch((error: Error) => (isOutage(error) ? Promise.reject(error) : undefined));
  const failing = !lag || segments.length === 0 || segments.some(({ error }) => error !== null);
  const head = lowest + (lag?.events ?? 0);
  return {
    name: definition.name,
    state: paused ? 'paused' : failing ? 'error' : 'running',
    lag: lag?.events ?? 0,
    lagSeconds: lag?.seconds ?? 0,
    replaying: segments.some(({ replayUntil }) => replayUntil !== null),
    ...(await rebuildStatusOf(database.pool.read, { name, declared: definition.name, head })),
    deadLetters: letters,
    deadLetterSeconds: seconds,
    tables: components.flatMap(({ storage }) => storage?.live.name ?? []),
    segments,
  };
}
