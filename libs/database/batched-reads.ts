import { Batcher } from '#messaging/internal';
import { ifOutage, isBadData, isSlowStatement } from './errors.ts';

const READS_PER_BATCH = 128;

/** Gathers reads that wait at the same time into one statement. None joins one that has been sent. */
export function batchedReads<Request, Answer>(
  serve: (reads: readonly Request[]) => Promise<Answer[]>,
  options: { mostPerBatch?: number; mayBeSlow?: (read: Request) => boolean } = {},
): Batcher<Request, Answer> {
  const { mostPerBatch = READS_PER_BATCH, mayBeSlow } = options;
  return new Batcher({
    mayBeSlow,
    admission: () => {
      let reads = 0;
      return () => ++reads <= mostPerBatch;
    },
    serve,
    splitsOn: isBadData,
    scattersOn: isSlowStatement,
    shed: ifOutage,
  });
}
