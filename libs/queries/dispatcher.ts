import {
  correlate,
  intercepted,
  Interceptors,
  withMetadata,
  type Query,
} from '#messaging/internal';
import { outcomeOf, secondsSince, type Observe, type Telemetry } from '#telemetry/internal';
import type { QueryOptions } from './options.ts';

/** The ways to ask a query. */
export type QueryKind = 'query' | 'stream' | 'scatter' | 'subscribe';

/** What surrounds the asking of any query: correlation, its span, its metric and interceptors. */
export class Dispatcher {
  readonly interceptors = new Interceptors<Query, QueryKind>();
  readonly #spans: Telemetry['spans'];
  readonly #timeoutMs: number;
  readonly #duration: Observe<'query' | 'kind' | 'outcome'>;

  constructor({ spans, metrics }: Telemetry, timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
    this.#spans = spans;
    this.#duration = metrics.histogram(
      'myelin_query_duration_seconds',
      'Time from asking a query to the end of its answer.',
      ['query', 'kind', 'outcome'],
    );
  }

  async dispatch<Q extends Query, Outcome>(
    kind: QueryKind,
    given: Q,
    { unit, principal, timeoutMs = 0 }: QueryOptions,
    step: (sent: Q) => Promise<Outcome>,
  ): Promise<Outcome> {
    let query = correlate(given, unit?.message);
    if (principal) query = withMetadata(query, { principal: principal.subject });
    const span = this.#spans.dispatch(`QueryBus.${kind}`, query);
    const start = performance.now();
    let failure: unknown;
    try {
      const dispatch = {
        message: span.propagate(query),
        context: kind,
        timeoutMs: Math.max(timeoutMs, this.#timeoutMs),
      };
      return (await intercepted(this.interceptors, dispatch, step as never)) as Outcome;
    } catch (error) {
      throw (failure = error);
    } finally {
      span.end(failure);
      const labels = { query: query.name, kind, outcome: outcomeOf(failure) };
      this.#duration(labels, secondsSince(start), span);
    }
  }
}
