/** How far back the lag chart goes. */
export const WINDOW_MS = 120_000;

/** Samples further apart than this, as when the tab was hidden, are not joined by a line. */
const GAP_MS = 5000;
const RATE_MS = 10_000;

/** What one poll found. */
export interface Sample {
  readonly at: number;
  readonly head: number;
  readonly lags: ReadonlyMap<string, number>;
}

/** The history with one more sample, and without those that have left the window. */
export function record(history: readonly Sample[], sample: Sample): Sample[] {
  return [...history.filter(({ at }) => at >= sample.at - WINDOW_MS), sample];
}

/** Events stored each second, of late. Undefined until two recent samples tell. */
export function rateOf(history: readonly Sample[]): number | undefined {
  const last = history.at(-1);
  const first = last && history.find(({ at }) => at >= last.at - RATE_MS);
  if (!first || first.at === last.at) return undefined;
  return (Math.max(0, last.head - first.head) * 1000) / (last.at - first.at);
}

/** The top of the chart's axis: a round number, with a whole half, that no lag is above. */
export function ceilingOf(history: readonly Sample[]): number {
  const highest = Math.max(10, ...history.flatMap(({ lags }) => [...lags.values()]));
  const power = 10 ** Math.floor(Math.log10(highest));
  return power * ([1, 2, 3, 4, 6, 8].find((step) => step * power >= highest) ?? 10);
}

/** One processor's lag as an SVG path in a box of 100 by 100, the last sample at its right edge. */
export function lineOf(history: readonly Sample[], processor: string, ceiling: number): string {
  const end = history.at(-1)?.at ?? 0;
  let [path, previous] = ['', -Infinity];
  for (const { at, lags } of history) {
    const lag = lags.get(processor);
    if (lag === undefined) continue;
    const [x, y] = [(end - at) / WINDOW_MS, lag / ceiling].map((part) => 100 - 100 * part);
    path += `${at - previous > GAP_MS ? 'M' : 'L'}${x?.toFixed(1)} ${y?.toFixed(1)}`;
    previous = at;
  }
  return path;
}
