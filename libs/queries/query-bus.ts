import type { Interceptors, MessageStream, Query, Registry, Unregister } from '#messaging';
import type { Logger } from '#telemetry';
import type { Gathered, ReadContext } from './context.ts';
import { Dispatcher, type QueryKind } from './dispatcher.ts';
import type { QueryGateway } from './gateway.ts';
import type { QueryHandler } from './handler.ts';
import { HandlerTable } from './handler-table.ts';
import type { AskOptions, QueryOptions, ScatterOptions, SubscribeOptions } from './options.ts';
import { pageOf, type AnyPaging, type ResultPage } from './paging.ts';
import { relay } from './relay.ts';
import { QueryRunner, type QueryErrorHandler, type Run, type RunnerParts } from './runner.ts';
import { askAll } from './scatter.ts';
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

/** Takes queries to their handlers. */
export class QueryBus implements QueryGateway {
  /** Run around each query. For a stream or a scatter, `next` resolves when that has ended. */
  readonly dispatchInterceptors: Interceptors<Query, QueryKind>;
  /** Run around each handler, inside its unit of work. */
  readonly handlerInterceptors: Interceptors<Query, ReadContext>;
  /** Hear of every failure of a handler. */
  readonly errorHandlers: Registry<QueryErrorHandler>;
  readonly #handlers = new HandlerTable();
  readonly #options: typeof defaults;
  readonly #dispatch: Dispatcher['dispatch'];
  readonly #runner: QueryRunner;
  readonly #subscribers: Subscribers;
  readonly #log: Logger;

  constructor(
    parts: Omit<RunnerParts, keyof typeof defaults> & { subscribers: Subscribers },
    options: QueryBusOptions = {},
  ) {
    const { maxRunning, maxWaiting, priorityOf } = (this.#options = { ...defaults, ...options });
    const dispatcher = new Dispatcher(parts.telemetry, this.#options.timeoutMs);
    this.#dispatch = dispatcher.dispatch.bind(dispatcher);
    this.#runner = new QueryRunner({ ...parts, priorityOf, maxRunning, maxWaiting });
    this.#subscribers = parts.subscribers;
    this.#log = parts.telemetry.log;
    this.dispatchInterceptors = dispatcher.interceptors;
    this.handlerInterceptors = this.#runner.interceptors;
    this.errorHandlers = this.#runner.errorHandlers;
  }

  /** Adds a handler. A query may have several: `scatter` asks all, the rest the first that fits. */
  register(handler: QueryHandler): Unregister {
    return this.#handlers.add(handler);
  }

  /** The handlers of the query of this name, in the order of their registration. */
  handlersOf(name: string): readonly QueryHandler[] {
    return this.#handlers.of(name);
  }

  query<Result>(query: Query<unknown, Result>, options: QueryOptions = {}): Promise<Result> {
    return this.#dispatch('query', query, options, (sent) => this.#one(sent, options));
  }

  queryMany<Result>(query: Query<unknown, Result>, options: QueryOptions = {}): Promise<Result[]> {
    return this.#dispatch('query', query, options, (sent) => {
      const consume = (results: MessageStream<Result>) => results.toArray();
      return this.#run(this.#handlers.pick(sent, 'many'), sent, { ...options, consume });
    });
  }

  queryPage<Result, Cursor = number>(
    query: Query<AnyPaging<Cursor>, Result>,
    options: QueryOptions = {},
  ): Promise<ResultPage<Result, Cursor>> {
    return this.#dispatch('query', query, options, (sent) => {
      const handler = this.#handlers.pick(sent, 'paged');
      return this.#run(handler, sent, {
        ...options,
        consume: (all, _, unit) => pageOf(all, sent.payload, handler, unit),
      });
    });
  }

  stream<Result>(query: Query<unknown, Result>, options: AskOptions = {}): MessageStream<Result> {
    return relay(options.signal, (handOver, signal) =>
      this.#dispatch('stream', query, options, (sent) => {
        const consume = (results: MessageStream<Result>, leave: () => void) => {
          // A slow reader must not keep others from running.
          leave();
          return handOver(results);
        };
        const handler = this.#handlers.pick(sent, 'many');
        const stepTimeoutMs = options.timeoutMs ?? this.#options.timeoutMs;
        const run = { ...options, signal, stepTimeoutMs, consume, streams: true };
        return this.#runner.run(handler, sent, run);
      }),
    );
  }

  scatter<Result>(query: Query<unknown, Result>, options: ScatterOptions): MessageStream<Result> {
    const parts = { runner: this.#runner, log: this.#log };
    return relay(options.signal, (handOver, signal) =>
      this.#dispatch('scatter', query, options, (sent) =>
        handOver(askAll(this.#handlers.of(sent.name), sent, { ...options, signal }, parts)),
      ),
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

  async subscribe<Result, Update>(
    query: Query<unknown, Result, Update>,
    options: SubscribeOptions = {},
  ): Promise<Subscription<Result, Update>> {
    let opened: Subscription<Result, Update> | undefined;
    try {
      return await this.#dispatch('subscribe', query, options, async (sent) => {
        const { reads } = this.#handlers.pick(sent, 'one');
        return (opened = await this.#subscribers.open(sent, options, reads, (takeSnapshot) =>
          this.#one(sent, { ...options, takeSnapshot }),
        ));
      });
    } catch (error) {
      // An interceptor may fail after the subscription has opened.
      opened?.close();
      throw error;
    }
  }

  describe(): object {
    const { timeoutMs, maxRunning, maxWaiting } = this.#options;
    return { timeoutMs, maxRunning, maxWaiting, queries: this.#handlers.describe() };
  }

  #one<Result>(query: Query<unknown, Result>, run: Omit<Run<Result, Result>, 'consume'>) {
    return this.#run<Result, Result>(this.#handlers.pick(query, 'one'), query, run);
  }

  #run<Result, Outcome>(
    handler: QueryHandler,
    query: Query<unknown, Result>,
    run: Run<Result, Outcome>,
  ) {
    const {
      timeoutMs = this.#options.timeoutMs,
      minPosition,
      principal,
      signal,
      unit,
      takeSnapshot,
      consume,
    } = run;
    // The fields are listed one by one: in Node 20, an object made by a spread with further fields
    // is slow to make and to read.
    const bounded = { timeoutMs, minPosition, principal, signal, unit, takeSnapshot, consume };
    return this.#runner.run(handler, query, bounded);
  }
}
