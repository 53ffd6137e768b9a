const SERIES = 8;

/** The colour of the nth line of a chart. They repeat after eight. */
export function seriesColour(index: number): string {
  return `var(--series-${index % SERIES})`;
}
