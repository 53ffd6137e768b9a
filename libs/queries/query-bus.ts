import {
  correlate,
  FrameworkError,
  Interceptors,
  isRefusal,
  MessageQueue,
  Registry,
  withMetadata,
  type MessageStream,
  type Query,
  type Unregister,
} from '#messaging';
import { logFor, outcomeOf, secondsSince, type Observe, type Telemetry } from '#telemetry';
import type { Gathered } from './context.ts';
import { Gate } from './gate.ts';
import type { QueryGateway, ResultPage } from './gateway.ts';
import type { Paging, QueryHandler } from './handler.ts';
import type { AskOptions, QueryOptions, ScatterOptions, SubscribeOptions } from './options.ts';
import { relay } from './relay.ts';
import { QueryRunner, type Run, type RunnerParts } from './runner.ts';
import type { Subscribers } from './subscriptions/subscribers.ts';
import type { Subscription } from './subscriptions/subscription.ts';

const defaults = {
  timeoutMs: 10_000,
  maxRunning: 64,
  maxWaiting: 2000,
  /** Of the queries that wait, the one with the highest runs next. */
  priorityOf: (_query: Query): number => 0,
};

/** The bounds of a query bus. */
export type QueryBusOptions = Partial<typeof defaults>;

/** The ways to ask a query. */
export type QueryKind = 'query' | 'stream' | 'scatter' | 'subscribe';

/** Takes queries to their handlers. */
export class QueryBus implements QueryGateway {
  /** Run around each query. For a stream, `next` resolves when the stream has ended. */
  readonly dispatchInterceptors = new Interceptors<Query, QueryKind>();
  /** Run around each handler, inside its unit of work. */
  readonly handlerInterceptors: QueryRunner['interceptors'];
  readonly errorHandlers: QueryRunner['errorHandlers'];
  readonly #handlers = new Map<string, Registry<QueryHandler>>();
  readonly #options: typeof defaults;
  readonly #runner: QueryRunner;
  readonly #subscribers: Subscribers;
  readonly #telemetry: Telemetry;
  readonly #duration: Observe<'query' | 'kind' | 'outcome'>;

  constructor(
    parts: Omit<RunnerParts, 'gate' | 'priorityOf'> & { subscribers: Subscribers },
    options: QueryBusOptions = {},
  ) {
    const { maxRunning, maxWaiting, priorityOf } = (this.#options = { ...defaults, ...options });
    this.#runner = new QueryRunner({
      ...parts,
      priorityOf,
      gate: new Gate(maxRunning, maxWaiting),
    });
    this.handlerInterceptors = this.#runner.interceptors;
    this.errorHandlers = this.#runner.errorHandlers;
    this.#subscribers = parts.subscribers;
    this.#telemetry = parts.telemetry;
    this.#duration = parts.telemetry.metrics.histogram(
      'myelin_query_duration_seconds',
      'Time from asking a query to the end of its answer.',
      ['query', 'kind', 'outcome'],
    );
  }

  /** Adds a handler. A query may have several: `scatter` asks all, the rest the first that fits. */
  register(handler: QueryHandler): Unregister {
    const handlers = this.#handlers.get(handler.query.name) ?? new Registry();
    this.#handlers.set(handler.query.name, handlers);
    return handlers.add(handler);
  }

  handlersOf(name: string): readonly QueryHandler[] {
    return this.#handlers.get(name)?.items ?? [];
  }

  query<Result>(query: Query<unknown, Result>, options: QueryOptions = {}): Promise<Result> {
    return this.#dispatch('query', query, options, (sent) => this.#one(sent, options));
  }

  queryMany<Result>(query: Query<unknown, Result>, options: QueryOptions = {}): Promise<Result[]> {
    return this.#dispatch('query', query, options, (sent) =>
      this.#run(this.#pick(sent, 'many'), sent, { ...options, consume: (all) => all.toArray() }),
    );
  }

  queryPage<Result>(
    query: Query<Paging, Result>,
    options: QueryOptions = {},
  ): Promise<ResultPage<Result>> {
    return this.#dispatch('query', query, options, (sent) => {
      const handler = this.#pick(sent, 'paged');
      const consume = async (results: MessageStream<Result>) => {
        const items: Result[] = [];
        for await (const item of results) {
          if (items.length < sent.payload.limit) items.push(item);
          else return { items, next: handler.cursorOf?.(items.at(-1) as never) ?? null };
        }
        return { items, next: null };
      };
      return this.#run(handler, sent, { ...options, consume });
    });
  }

  stream<Result>(query: Query<unknown, Result>, options: AskOptions = {}): MessageStream<Result> {
    return relay((handOver, left) =>
      this.#dispatch('stream', query, options, (sent) =>
        this.#runner.run(this.#pick(sent, 'many'), sent, {
          ...options,
          signal: either(left, options.signal),
          consume: (results, leave) => {
            // A slow reader must not keep others from running.
            leave();
            return handOver(results);
          },
        }),
      ),
    );
  }

  scatter<Result>(query: Query<unknown, Result>, options: ScatterOptions): MessageStream<Result> {
    return relay((handOver, left) =>
      this.#dispatch('scatter', query, options, async (sent) => {
        const answers = new MessageQueue<Result>();
        const run = { ...options, signal: either(left, options.signal) };
        const asking = this.handlersOf(sent.name).map(async (handler) => {
          try {
            const all = await this.#run(handler, sent, { ...run, consume: (r) => r.toArray() });
            for (const result of all) answers.offer(result);
          } catch (err) {
            const log = logFor(this.#telemetry.log, sent);
            if (!isRefusal(err) && !left.aborted) log.warn({ err }, 'A handler was left out.');
            options.onError?.(err);
          }
        });
        void Promise.allSettled(asking).then(() => answers.complete());
        await handOver(answers.stream);
      }),
    );
  }

  async gather<Result>(
    query: Query<unknown, Result>,
    options: ScatterOptions,
  ): Promise<Gathered<Result>> {
    const failures: unknown[] = [];
    const onError = (error: unknown) => {
      failures.push(error);
      options.onError?.(error);
    };
    return { answers: await this.scatter(query, { ...options, onError }).toArray(), failures };
  }

  subscribe<Result, Update>(
    query: Query<unknown, Result, Update>,
    options: SubscribeOptions = {},
  ): Promise<Subscription<Result, Update>> {
    return this.#dispatch('subscribe', query, options, (sent) => {
      const { reads } = this.#pick(sent, 'one');
      return this.#subscribers.open(sent, options, reads, (before) =>
        this.#one(sent, { ...options, before }),
      );
    });
  }

  describe(): object {
    const { timeoutMs, maxRunning, maxWaiting } = this.#options;
    const handlers = [...this.#handlers.values()].flatMap(({ items }) => items);
    const queries = handlers.map(({ query: { name }, response, reads }) => ({
      name,
      response,
      reads,
    }));
    return { timeoutMs, maxRunning, maxWaiting, queries };
  }

  async #dispatch<Q extends Query, Outcome>(
    kind: QueryKind,
    given: Q,
    { unit, principal }: QueryOptions,
    step: (sent: Q) => Promise<Outcome>,
  ): Promise<Outcome> {
    let query = correlate(given, unit?.message);
    if (principal) query = withMetadata(query, { principal: principal.subject });
    const span = this.#telemetry.spans.dispatch(`QueryBus.${kind}`, query);
    const start = performance.now();
    let failure: unknown;
    try {
      const sending = this.dispatchInterceptors.run(span.propagate(query), kind, step as never);
      return (await sending) as Outcome;
    } catch (error) {
      throw (failure = error);
    } finally {
      span.end(failure);
      const labels = { query: query.name, kind, outcome: outcomeOf(failure) };
      this.#duration(labels, secondsSince(start), span);
    }
  }

  #one<Result>(query: Query<unknown, Result>, run: Omit<Run<Result, Result>, 'consume'>) {
    const consume = (results: MessageStream<Result>) => results.first() as Promise<Result>;
    return this.#run(this.#pick(query, 'one'), query, { ...run, consume });
  }

  #run<Result, Outcome>(
    handler: QueryHandler,
    query: Query<unknown, Result>,
    run: Run<Result, Outcome>,
  ) {
    const timeoutMs = run.timeoutMs ?? this.#options.timeoutMs;
    return this.#runner.run(handler, query, { ...run, timeoutMs });
  }

  #pick({ name }: Query, wanted: 'one' | 'many' | 'paged'): QueryHandler {
    const handlers = this.handlersOf(name);
    const handler =
      wanted === 'paged'
        ? handlers.find(({ cursorOf }) => cursorOf)
        : handlers.find(({ response }) => response === wanted);
    const found = handler ?? (wanted === 'many' ? handlers[0] : undefined);
    if (found) return found;
    const lacking = wanted === 'one' ? 'with one result' : 'in pages';
    const which = handlers.length > 0 ? ` that answers ${lacking}` : '';
    throw new FrameworkError('no-handler', `The query ${name} has no handler${which}.`);
  }
}

function either(signal: AbortSignal, other: AbortSignal | undefined): AbortSignal {
  return other ? AbortSignal.any([signal, other]) : signal;
}
