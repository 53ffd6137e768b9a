import {
  checkOptions,
  correlate,
  intercepted,
  Interceptors,
  undeclaredRejection,
  withMetadata,
  type Query,
} from '#messaging/internal';
import { outcomeOf, secondsSince, warnOnce } from '#telemetry/internal';
import type { Observe, Telemetry } from '#telemetry';
import type { QueryOptions } from './options.ts';

/** The ways to ask a query. */
export type QueryKind = 'query' | 'stream' | 'scatter' | 'subscribe';

const OPTIONS = ['minPosition', 'principal', 'timeoutMs', 'signal', 'unit'] as const;
/** Those of a scatter and of a subscription. */
const FURTHER_OPTIONS = ['onError', 'askedBy', 'bufferSize', 'onOverflow', 'onDropped'];

/** What surrounds the asking of any query: correlation, its span, its metric and interceptors. */
export class Dispatcher {
  readonly interceptors = new Interceptors<Query, QueryKind>();
  readonly #spans: Telemetry['spans'];
  readonly #log: Telemetry['log'];
  readonly #timeoutMs: number;
  readonly #duration: Observe<'query' | 'kind' | 'outcome'>;

  constructor({ spans, metrics, log }: Telemetry, timeoutMs: number) {
    this.#log = log;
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
    options: QueryOptions,
    step: (sent: Q) => Promise<Outcome>,
  ): Promise<Outcome> {
    checkOptions('Asking a query', options, OPTIONS, FURTHER_OPTIONS);
    const { unit, principal, timeoutMs = 0 } = options;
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
      return (await span.within(() =>
        intercepted(this.interceptors, dispatch, step as never),
      )) as Outcome;
    } catch (error) {
      warnOnce(this.#log, undeclaredRejection(given.type, error));
      throw (failure = error);
    } finally {
      span.end(failure);
      const labels = { query: query.name, kind, outcome: outcomeOf(failure) };
      this.#duration(labels, secondsSince(start), span);
    }
  }
}
