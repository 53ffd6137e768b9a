import { checkOptions, checkWhole } from '#messaging/internal';
import { sql } from 'kysely';
import type { SourceFactory } from '../source.ts';
import type { GapMark } from '../tokens/handled.ts';
import { tableSource, type TableOptions } from './table-source.ts';

/** How long, and how many, holes in a serial column are waited for. */
export interface GapOptions {
  /** A hole that is older than this is given up at the next cleaning. 60 s, unless given. */
  readonly gapTimeoutMs?: number;
  /** A hole further than this below the highest value is given up. 10,000, unless given. */
  readonly maxGapOffset?: number;
  /** Cleaning happens when there are at least this many holes. 250, unless given. */
  readonly gapCleaningThreshold?: number;
}

/** Follows a table by a serial column, and goes back for values that commit late. */
export function followSerialColumn(options: TableOptions & GapOptions): SourceFactory {
  checkOptions(`The source ${options.table}`, options, [
    'table',
    'column',
    'toEvent',
    'gapTimeoutMs',
    'maxGapOffset',
    'gapCleaningThreshold',
  ]);
  const { gapTimeoutMs = 60_000, maxGapOffset = 10_000, gapCleaningThreshold = 250 } = options;
  const limits = { gapTimeoutMs, maxGapOffset, gapCleaningThreshold };
  checkWhole(options.table, limits, 0);
  const column = sql.id('t', options.column);
  const isAfter = (position: number) => sql`${column} > ${position}::bigint`;
  return tableSource<GapMark>(
    { ...options, ...limits },
    {
      id: column,
      position: column,
      isAfter,
      // The first condition tells the index where to start, which the second alone would not.
      isUnseen: ({ highest, gaps }) => sql`
        ${isAfter(gaps.reduce((lowest, [gap]) => Math.min(lowest, gap - 1), highest))}
        and (${isAfter(highest)} or ${column} = any (${gaps.map(([gap]) => gap)}::bigint[]))`,
      markAt: (highest) => ({ highest, gaps: [] }),
      markAfter: (mark, rows) =>
        rows.reduce((before, row) => afterSerial(before, row.position, row.nowMs, limits), mark),
      positionOf: ({ highest }) => highest,
    },
  );
}

/** The mark after the lowest unseen row, read at `nowMs`, has turned out to have this value. */
export function afterSerial(
  { highest, gaps }: GapMark,
  value: number,
  nowMs: number,
  { gapTimeoutMs, maxGapOffset, gapCleaningThreshold }: Required<GapOptions>,
): GapMark {
  const top = Math.max(highest, value);
  const lowest = top - maxGapOffset;
  const open = gaps.filter(([gap]) => gap !== value && gap >= lowest);
  for (let gap = Math.max(highest + 1, lowest); gap < value; gap++) open.push([gap, nowMs]);
  if (open.length < gapCleaningThreshold) return { highest: top, gaps: open };
  // Only the holes below this row are known to be empty still. One above may be the next row.
  const kept = open.filter(([gap, sinceMs]) => gap > value || nowMs - sinceMs <= gapTimeoutMs);
  return { highest: top, gaps: kept };
}
