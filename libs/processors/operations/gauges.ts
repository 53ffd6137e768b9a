import type { Metrics } from '#telemetry';
import type { ProcessorStatus } from './status.ts';

type Reading = readonly [name: string, help: string, read: (status: ProcessorStatus) => number];

// These describe the cluster, so every node reports the same: aggregate them with max, not sum.
const readings: readonly Reading[] = [
  ['myelin_processor_lag_events', 'Events not yet handled.', ({ lag }) => lag],
  ['myelin_processor_lag_seconds', 'Age of the oldest of them.', ({ lagSeconds }) => lagSeconds],
  [
    'myelin_processor_position',
    'The lowest position of a segment.',
    ({ segments }) => Math.min(...segments.map(({ position }) => position)),
  ],
  ['myelin_processor_paused', '1 if paused.', ({ state }) => Number(state === 'paused')],
  ['myelin_processor_failing', '1 if a segment fails.', ({ state }) => Number(state === 'error')],
  ['myelin_processor_replaying', '1 in a replay.', ({ replaying }) => Number(replaying)],
  ['myelin_processor_rebuilding', '1 in a rebuild.', ({ rebuilding }) => Number(rebuilding)],
  ['myelin_processor_rebuild_progress', 'From 0 to 1.', (status) => status.rebuildProgress ?? 0],
  [
    'myelin_processor_rebuild_seconds_left',
    'An estimate.',
    (status) => status.rebuildSecondsLeft ?? 0,
  ],
  [
    'myelin_processor_rebuild_failed',
    '1 if the last rebuild has failed.',
    ({ rebuildError }) => Number(rebuildError !== null),
  ],
  ['myelin_processor_segments', 'Segments.', ({ segments }) => segments.length],
  [
    'myelin_processor_segments_unowned',
    'Segments that no live node has claimed.',
    ({ segments }) => segments.filter(({ owner }) => owner === null).length,
  ],
  ['myelin_dead_letters', 'Parked events.', ({ deadLetters }) => deadLetters],
  ['myelin_dead_letter_age_seconds', 'Age of the oldest.', (status) => status.deadLetterSeconds],
];

/** Reports the status of the processors at each scrape. */
export function reportStatuses(metrics: Metrics, statuses: () => Promise<ProcessorStatus[]>): void {
  const gauges = readings.map(([name, help]) => metrics.gauge(name, help, ['processor']));
  metrics.beforeScrape(gauges, async () => {
    for (const status of await statuses()) {
      readings.forEach(([, , read], index) => {
        gauges[index]?.set({ processor: status.name }, read(status));
      });
    }
  });
}
