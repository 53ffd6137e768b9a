/** How long, and how many, holes in a serial column are waited for. */
export interface GapOptions {
  /** A hole that is older than this is given up at the next cleaning. 60 s, unless given. */
  readonly gapTimeoutMs?: number;
  /** A hole further than this below the highest value is given up. 10,000, unless given. */
  readonly maxGapOffset?: number;
  /** Cleaning happens when there are at least this many holes. 250, unless given. */
  readonly gapCleaningThreshold?: number;
}

/** Progress through a serial column: its highest value seen, and the lower ones not yet seen. */
export interface GapMark {
  readonly highest: number;
  /** Each a value, and when it was first missed. */
  readonly gaps: readonly (readonly [value: number, sinceMs: number])[];
}

/** The mark after the row with this value has been seen, at `nowMs` by the database's clock. */
export function afterSerial(
  { highest, gaps }: GapMark,
  value: number,
  nowMs: number,
  { gapTimeoutMs = 60_000, maxGapOffset = 10_000, gapCleaningThreshold = 250 }: GapOptions,
): GapMark {
  const top = Math.max(highest, value);
  const lowest = top - maxGapOffset;
  const open = gaps.filter(([gap]) => gap !== value && gap >= lowest);
  for (let gap = Math.max(highest + 1, lowest); gap < value; gap++) open.push([gap, nowMs]);
  if (open.length < gapCleaningThreshold) return { highest: top, gaps: open };
  return { highest: top, gaps: open.filter(([, sinceMs]) => nowMs - sinceMs <= gapTimeoutMs) };
}
