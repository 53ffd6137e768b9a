import type { Converter } from '#conversion';
import type { Execute } from '#database/internal';
import type { Units } from '#event-store';
import {
  bounded,
  Bulkhead,
  caller,
  defineResource,
  FrameworkError,
  Interceptors,
  isCancellation,
  Registry,
  unavailable,
  type Leave,
  type MessageStream,
  type Query,
  type UnitOfWork,
} from '#messaging/internal';
import { logFor, type Telemetry } from '#telemetry/internal';
import type { ReadContext } from './context.ts';
import { streamOf, type QueryHandler } from './handler.ts';
import type { QueryOptions } from './options.ts';
import { stepTimeout } from './paging.ts';

/** What queries need to know of the processors that feed them. The processors lib provides it. */
export interface ReadModels {
  /**
   * Resolves once they have all passed the position, with a number that every reset of one of them
   * raises, as does a change of a segment's owner. Throws `read-model-behind`.
   */
  waitFor(names: readonly string[], position: number, signal?: AbortSignal): Promise<number>;
  isReplaying(names: readonly string[], unit: UnitOfWork): Promise<boolean>;
  /** Gives a promise if their tables may be behind those that another release has answered from. */
  whenCurrent(
    names: readonly string[],
    signal?: AbortSignal,
    unit?: UnitOfWork,
  ): Promise<unknown> | undefined;
  /** Keeps a rebuild from replacing their tables until this transaction ends. It takes no snapshot. */
  keepTables(names: readonly string[], execute: Execute): Promise<void>;
  /** Tells a query's updates from those that another release emits from a table of another shape. */
  scopeOf(query: string): string;
}

/** Hears of every failure of a handler. It cannot change the outcome. */
export type QueryErrorHandler = (error: unknown, query: Query) => void;

/** What a runner works with. */
export interface RunnerParts {
  readonly units: Units;
  readonly converter: Converter;
  readonly telemetry: Telemetry;
  readonly readModels: ReadModels;
  readonly maxRunning: number;
  readonly maxWaiting: number;
  readonly priorityOf: (query: Query) => number;
  readonly contextFor: (unit: UnitOfWork) => ReadContext;
}

/** How one handler is run, and what becomes of its results. */
export interface Run<Result, Outcome> extends QueryOptions {
  /** It was asked by a handler that is running already, and would deadlock if it queued. */
  readonly admitted?: boolean;
  /** Where the whole has no timeout: for the handler to return, and for each stretch of a long list. */
  readonly stepTimeoutMs?: number;
  /** Its results are handed on as they come, so the handler cannot run a second time. */
  readonly streams?: boolean;
  /** Called first in the handler's unit, whose statements then all see the database at one time. */
  readonly takeSnapshot?: (unit: UnitOfWork) => Promise<void>;
  /**
   * Consumes the results, inside the handler's unit. `leave` lets another query run meanwhile.
   * Without it, the outcome is the handler's one result.
   */
  readonly consume?: (
    results: MessageStream<Result>,
    leave: () => void,
    unit: UnitOfWork,
  ) => Promise<Outcome>;
}

/** The read models that were waited for before the unit's snapshot was taken. In it, none can catch up. */
const awaited = defineResource<readonly string[]>('awaited read models');

/** What a run must give back. */
interface Held {
  leave?: () => void;
  results?: MessageStream<unknown>;
}

/** A reset between the wait and the read would empty the tables, so then both are done again. */
async function askUnlessReset<Outcome>(
  wait: () => Promise<number>,
  ask: () => Promise<Outcome>,
  name: string,
  timeoutMs = Infinity,
): Promise<Outcome> {
  let before = await wait();
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    const outcome = ask();
    await outcome.catch((error: unknown) => {
      // Empty tables may also cause a refusal such as `not-found`, or fail a handler that expects a row.
      if (error instanceof FrameworkError && error.category === 'transient') throw error;
    });
    const after = await wait();
    if (after === before) return outcome;
    if (performance.now() >= deadline) {
      const message = `${name} took more than ${timeoutMs} ms, because its read models were reset or changed hands while it ran.`;
      throw unavailable('timeout', message);
    }
    before = after;
  }
}

/** Runs one handler of a query: the part that every kind of query shares. */
export class QueryRunner {
  readonly interceptors = new Interceptors<Query, ReadContext>();
  readonly errorHandlers = new Registry<QueryErrorHandler>();
  readonly #parts: RunnerParts;
  readonly #running: Bulkhead;
  readonly #waiting: Bulkhead;

  constructor(parts: RunnerParts) {
    const { metrics } = parts.telemetry;
    this.#parts = parts;
    this.#running = metrics.watch('queries running', new Bulkhead(parts.maxRunning));
    this.#waiting = metrics.watch('queries waiting', Bulkhead.giving(parts.maxWaiting));
  }

  async run<Result, Outcome>(
    handler: QueryHandler,
    query: Query<unknown, Result>,
    run: Run<Result, Outcome>,
  ): Promise<Outcome> {
    const { units, telemetry, readModels } = this.#parts;
    const span = telemetry.spans.handler('QueryBus.handle', query);
    const traced = span.propagate(query);
    const held: Held = {};
    const work = (unit: UnitOfWork) => this.#work(handler, traced, run, unit, held);
    const ask = () => (run.unit ? run.unit.nest(traced, work, run) : units.run(traced, work, run));
    try {
      return await span.around(async () => {
        const done = run.unit?.get(awaited);
        const reads = done ? handler.reads.filter((name) => !done.includes(name)) : handler.reads;
        const catchingUp = readModels.whenCurrent(reads, run.signal, run.unit);
        if (catchingUp) await catchingUp;
        const { minPosition, signal, streams } = run;
        if (!minPosition) return ask();
        const wait = () => readModels.waitFor(handler.reads, minPosition, signal);
        return streams ? wait().then(ask) : askUnlessReset(wait, ask, query.name, run.timeoutMs);
      });
    } catch (error) {
      if (!isCancellation(error)) this.#report(error, query);
      throw error;
    } finally {
      // Freed here, since a handler that has timed out may never return.
      held.leave?.();
      held.results?.close();
    }
  }

  async #work<Result, Outcome>(
    handler: QueryHandler,
    query: Query<unknown, Result>,
    run: Run<Result, Outcome>,
    unit: UnitOfWork,
    held: Held,
  ): Promise<Outcome> {
    if (!run.unit && !run.admitted)
      held.leave = this.#running.tryEnter(query.name) ?? (await this.#waitForTurn(query, unit));
    const leave = () => held.leave?.();
    try {
      unit.assertOpen();
      if (run.principal) unit.set(caller, run.principal);
      if (run.takeSnapshot) {
        unit.set(awaited, handler.reads);
        await run.takeSnapshot(unit);
      }
      const context = this.#parts.contextFor(unit);
      const { stepTimeoutMs: timeoutMs } = run;
      if (timeoutMs !== undefined) unit.set(stepTimeout, timeoutMs);
      const handle = async ({ payload }: Query) => await handler.handle(payload as never, context);
      if (!run.consume) {
        const result = await this.interceptors.run(query, context, handle);
        return this.#convert<unknown>(result, handler, query) as Outcome;
      }
      const call = async () => {
        const returned = streamOf(handler, await this.interceptors.run(query, context, handle));
        const converted = returned.map((one) => this.#convert(one, handler, query));
        // Nobody waits any more for a handler that has timed out.
        if (unit.failed) converted.close();
        return (held.results = converted);
      };
      const results = await bounded(call, query.name, { timeoutMs });
      unit.assertOpen();
      return await run.consume(results, leave, unit);
    } finally {
      leave();
      held.results?.close();
    }
  }

  async #waitForTurn(query: Query, unit: UnitOfWork): Promise<Leave> {
    const { name } = query;
    const stopWaiting = this.#waiting.tryEnter(name);
    if (!stopWaiting)
      throw unavailable('overload', `Too many queries are waiting to take ${name}.`);
    try {
      const priority = this.#parts.priorityOf(query);
      return await this.#running.enter(name, (giveUp) => unit.on('rollback', giveUp), priority);
    } finally {
      stopWaiting();
    }
  }

  // By way of JSON, since the asker's schema need not be the handler's.
  #convert<Result>(result: unknown, handler: QueryHandler, query: Query<unknown, Result>): Result {
    const { converter } = this.#parts;
    const json = converter.convert(result, handler.contentType, 'json', handler.query.result);
    return converter.convert(json, 'json', 'payload', query.type.result);
  }

  #report(error: unknown, query: Query): void {
    for (const hear of this.errorHandlers.items) {
      try {
        hear(error, query);
      } catch (err) {
        logFor(this.#parts.telemetry.log, query).error({ err }, 'A query error handler failed.');
      }
    }
  }
}
