import { Loop } from '#messaging/internal';
import type { Runtime } from './runtime.ts';

const INTERVAL_MS = 60_000;
const ROWS_AT_ONCE = 5000;

/** Deletes expired idempotency keys, and what dead nodes and old releases have left, and warns of new orphans. */
export function housekeeping(runtime: Runtime): Loop {
  const { store, subscribers, releases, processors, orphans, telemetry } = runtime;
  let first = true;
  let purged = 0;
  let tidyAt = 0;
  const sweep = async () => {
    // A backlog of keys is purged round after round, which is no reason to repeat the rest.
    if (purged < ROWS_AT_ONCE || performance.now() >= tidyAt) {
      await subscribers.sweep();
      await releases.sweep();
      await processors.readModels
        .sweep()
        .catch((err: unknown) =>
          telemetry.log.warn({ err }, 'An unused table could not be dropped.'),
        );
      await orphans.warn();
      tidyAt = performance.now() + INTERVAL_MS;
    }
    purged = await store.outcomes.purge(ROWS_AT_ONCE);
  };
  return new Loop({
    async round() {
      // The first round waits, so that it adds nothing to the work of starting.
      if (!first) await telemetry.spans.root('Housekeeping.sweep').around(sweep);
      first = false;
      return purged === ROWS_AT_ONCE ? 0 : INTERVAL_MS;
    },
    onError: (err) => telemetry.log.warn({ err }, 'Housekeeping failed.'),
    backoff: { firstMs: INTERVAL_MS, maxMs: INTERVAL_MS },
  });
}
