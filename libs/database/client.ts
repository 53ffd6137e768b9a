import { onlyInTrace } from '#telemetry/internal';
import pg from 'pg';

type Method = (this: pg.Client, ...given: unknown[]) => unknown;

/** A connection whose polls, claims and heartbeats do not each become a trace under pg's instrumentation. */
export class Client extends pg.Client {}

for (const name of ['connect', 'query'] as const) {
  // Looked up at each call, since an instrumentation may patch pg after this has loaded.
  (Client.prototype[name] as Method) = function (...given) {
    return onlyInTrace(() => (pg.Client.prototype[name] as Method).apply(this, given));
  };
}

/** Whether OpenTelemetry's instrumentation makes a span of each statement. */
export function isInstrumented(): boolean {
  return '__wrapped' in Reflect.get(pg.Client.prototype, 'query');
}
