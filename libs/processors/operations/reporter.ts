import type { Database } from '#database';
import type { Registry } from '#messaging';
import { needsAnotherRelease } from '#releases/internal';
import type { Telemetry } from '#telemetry';
import { PROGRESS } from '../streaming/progress.ts';
import type { BatchReport } from '../streaming/worker.ts';

/** Hears of a batch. */
export type Monitor = (batch: BatchReport) => void;

/** Tells the metrics, the log, those who wait for progress and the monitors of each batch. */
export function batchReporter(
  { signals }: Database,
  { log, metrics }: Telemetry,
  monitors: Registry<Monitor>,
): Monitor {
  const labels: ('processor' | 'outcome')[] = ['processor', 'outcome'];
  const batches = metrics.counter('myelin_processor_batches', 'Batches, by outcome.', labels);
  return (batch) => {
    const { error: err, ...where } = batch;
    batches.inc({ processor: batch.processor, outcome: err === undefined ? 'success' : 'failed' });
    if (err === undefined) signals.send(PROGRESS);
    else if (needsAnotherRelease(err))
      log.warn({ err, ...where }, 'A segment waits for another release.');
    else log.error({ err, ...where }, 'A batch failed, and will be tried again.');
    for (const monitor of monitors.items) {
      try {
        monitor(batch);
      } catch (failure) {
        log.error({ err: failure }, 'A monitor failed.');
      }
    }
  };
}
