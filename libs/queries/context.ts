import type { Db } from '#database';
import type { Model } from '#event-store';
import type { Client, Clock, Principal, Query, UnitOfWork } from '#messaging';
import type { Logger } from '#telemetry';

/** The answers that a scatter-gather got in time, and why the others are missing. */
export interface Gathered<Result> {
  readonly answers: readonly Result[];
  readonly failures: readonly unknown[];
}

/** A point in an entity's past. Give one of these. */
export interface AsOf {
  /** After this many of its events. */
  readonly version?: number;
  /** After its events up to this position in the log. */
  readonly position?: number;
  /** Before the first of its events that is later than this. */
  readonly time?: Date;
}

/** What a handler that only reads can do. */
export interface ReadContext {
  readonly unit: UnitOfWork;
  /** Kysely, for reading. It refuses statements that write. */
  readonly db: Db;
  /** The present state of an entity, from the store itself. Throws `not-found` or `deleted`. */
  readonly load: <Id, State>(model: Model<Id, State>, id: NoInfer<Id>) => Promise<State>;
  /** Like `load`, but undefined for an entity that has never existed. */
  readonly find: <Id, State>(
    model: Model<Id, State>,
    id: NoInfer<Id>,
  ) => Promise<State | undefined>;
  /** Like `load`, but the state as it was. It is folded from the events, with today's evolvers. */
  readonly loadAsOf: <Id, State>(
    model: Model<Id, State>,
    id: NoInfer<Id>,
    asOf: AsOf,
  ) => Promise<State>;
  /** Asks a query inside this unit of work. */
  readonly query: <Result>(query: Query<unknown, Result>) => Promise<Result>;
  readonly queryMany: <Result>(query: Query<unknown, Result>) => Promise<Result[]>;
  /** Asks all handlers of a query at once, each in a unit of its own, and waits until the deadline. */
  readonly gather: <Result>(
    query: Query<unknown, Result>,
    options: { timeoutMs: number },
  ) => Promise<Gathered<Result>>;
  readonly clock: Clock;
  /** A client that a feature provides. */
  readonly client: <Value>(client: Client<Value>) => Value;
  readonly principal: Principal | undefined;
  readonly log: Logger;
  /** Aborts when the handler times out, or its caller leaves. */
  readonly signal: AbortSignal;
}
