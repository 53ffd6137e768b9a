import { monitorEventLoopDelay } from 'node:perf_hooks';
import type { Gauge } from 'prom-client';

/** prom-client wakes the process every 10 ms for these gauges, which takes 1% of a core. */
const SAMPLE_EVERY_MS = 100;

/** The statistics of the event loop's delay, as they stand in the names of prom-client's gauges. */
export const DELAY_STATISTICS = ['min', 'max', 'mean', 'stddev', 'p50', 'p90', 'p99'] as const;

type Statistic = (typeof DELAY_STATISTICS)[number];

/** Starts to sample how late a timer fires. Gives the way to set gauges from the samples since the last call. */
export function watchEventLoop(gauges: ReadonlyMap<Statistic, Gauge>): () => void {
  const gaps = monitorEventLoopDelay({ resolution: SAMPLE_EVERY_MS });
  gaps.enable();
  // Node records the time between two samples, in nanoseconds, which includes the interval itself.
  const lateBy = (gap: number) => Math.max(0, gap / 1e9 - SAMPLE_EVERY_MS / 1000);
  return () => {
    if (gaps.count === 0) return;
    const seconds = {
      min: lateBy(gaps.min),
      max: lateBy(gaps.max),
      mean: lateBy(gaps.mean),
      stddev: gaps.stddev / 1e9,
      p50: lateBy(gaps.percentile(50)),
      p90: lateBy(gaps.percentile(90)),
      p99: lateBy(gaps.percentile(99)),
    };
    for (const [statistic, gauge] of gauges) gauge.set(seconds[statistic]);
    gaps.reset();
  };
}
