import { trace } from '@opentelemetry/api';
import type { tracing } from '@opentelemetry/sdk-node';

const MOST_A_SECOND = 50;
const NOT_RECORD = 0 as tracing.SamplingDecision;

/**
 * Samples as `usual` does, but only a few old events a second. Each starts a trace, so a replay would
 * be slowed by spans that nobody sees, and would push every request out of the console.
 */
export function sparingOldEvents(usual: tracing.Sampler): tracing.Sampler {
  let [second, count] = [0, 0];
  return {
    shouldSample(context, traceId, name, kind, attributes, links) {
      if (name.startsWith('EventProcessor.handle ') && !trace.getSpanContext(context)) {
        const now = Math.floor(performance.now() / 1000);
        [second, count] = [now, now === second ? count + 1 : 1];
        if (count > MOST_A_SECOND) return { decision: NOT_RECORD };
      }
      return usual.shouldSample(context, traceId, name, kind, attributes, links);
    },
  };
}
