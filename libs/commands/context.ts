import type { Db } from '#database';
import type { Model, Repository, RowModel } from '#event-store/internal';
import {
  caller,
  type Client,
  type Clock,
  type Command,
  type Event,
  type MessageType,
  type NewEvent,
  type Principal,
  type Query,
  type QueryPage,
  type UnitOfWork,
} from '#messaging/internal';
import { logFor, type Logger } from '#telemetry/internal';
import { Handling } from './handling.ts';

/** When a scheduled message is due, by the database's clock. */
export type Due = { readonly afterMs: number } | { readonly at: Date };

/** Whose a scheduled message is: where a deadline is delivered, and who can cancel it by name. */
export interface Scope {
  readonly kind: 'entity' | 'saga';
  readonly type: string;
  readonly id: string;
}

/** Schedules and cancels messages as part of a unit of work. The scheduling lib provides it. */
export interface Timetable {
  schedule(unit: UnitOfWork, message: Command | NewEvent, due: Due, scope?: Scope): string;
  cancel(unit: UnitOfWork, id: string): void;
  cancelAll(unit: UnitOfWork, name: string, scope?: Scope): void;
}

/** What a command handler's context is made from. A service supplies these; so does a fixture. */
export interface CommandPorts {
  readonly repository: Repository;
  readonly timetable: Timetable;
  readonly log: Logger;
  db(unit: UnitOfWork): Db;
  send<Result>(command: Command<unknown, Result>, unit: UnitOfWork): Promise<Result>;
  query<Result>(query: Query<unknown, Result>, unit: UnitOfWork): Promise<Result>;
  queryMany<Result>(query: Query<unknown, Result>, unit: UnitOfWork): Promise<Result[]>;
  queryPageIn(unit: UnitOfWork): QueryPage;
}

/** What a command handler can do. All of it takes effect together, or not at all. */
export class CommandContext {
  readonly unit: UnitOfWork;
  readonly #ports: CommandPorts;

  constructor(unit: UnitOfWork, ports: CommandPorts) {
    this.unit = unit;
    this.#ports = ports;
  }

  /** Adds events, to be stored if nothing that was loaded has changed by then. */
  readonly append = (...events: readonly NewEvent[]): void => {
    for (const event of events) this.unit.publish(event);
  };

  /** The present state of an entity or a decision model. Throws `not-found` or `deleted`. */
  readonly load = <Id, State>(model: Model<Id, State>, id: NoInfer<Id>): Promise<State> =>
    this.#ports.repository.load(this.unit, model, id, 'decide');

  /** Like `load`, but undefined for an entity that has never existed. */
  get find(): <Id, State>(model: Model<Id, State>, id: NoInfer<Id>) => Promise<State | undefined> {
    return (model, id) => this.#ports.repository.find(this.unit, model, id, 'decide');
  }

  /** Writes a state-stored entity, and raises its version. */
  get save(): <State>(model: RowModel<State>, id: string, state: NoInfer<State>) => Promise<void> {
    return (model, id, state) => this.#ports.repository.save(this.unit, model, id, state);
  }

  /** Deletes a state-stored entity. */
  get remove(): (model: RowModel<unknown>, id: string) => Promise<void> {
    return (model, id) => this.#ports.repository.remove(this.unit, model, id);
  }

  /**
   * Lets a caller with a stale version through, unless an event that it has not seen conflicts.
   * The version is the one that the command was sent with (`If-Match`), unless given here.
   */
  get resolveConflicts(): (
    conflicts: (unseen: Event) => boolean,
    expectedVersion?: number,
  ) => Promise<void> {
    return (conflicts, version) => Handling.of(this.unit).resolveConflicts(conflicts, version);
  }

  /** Sends a command in a nested unit of work. */
  get send(): <Result>(command: Command<unknown, Result>) => Promise<Result> {
    return (command) => this.#ports.send(command, this.unit);
  }

  /** Asks a query inside this unit of work. */
  get query(): <Result>(query: Query<unknown, Result>) => Promise<Result> {
    return (query) => this.#ports.query(query, this.unit);
  }

  get queryMany(): <Result>(query: Query<unknown, Result>) => Promise<Result[]> {
    return (query) => this.#ports.queryMany(query, this.unit);
  }

  get queryPage(): QueryPage {
    return this.#ports.queryPageIn(this.unit);
  }

  /** Schedules a command, an event, or a deadline of this entity. Gives an id for `cancel`. */
  get schedule(): (message: Command | NewEvent, due: Due) => string {
    return (message, due) => this.#ports.timetable.schedule(this.unit, message, due, this.#scope);
  }

  /** Cancels one scheduled message. Nothing happens if it has fired or is gone. */
  get cancel(): (id: string) => void {
    return (id) => this.#ports.timetable.cancel(this.unit, id);
  }

  /** Cancels all messages of this name that this entity has scheduled. */
  get cancelAll(): (type: MessageType) => void {
    return ({ name }) => this.#ports.timetable.cancelAll(this.unit, name, this.#scope);
  }

  /** Kysely in this unit's transaction, which opens with the first statement. */
  get db(): Db {
    return this.#ports.db(this.unit);
  }

  get command(): Command {
    return this.unit.message as Command;
  }

  get clock(): Clock {
    return this.unit.clock;
  }

  /** A client that a feature provides. What it does is not undone with the command, and may be repeated. */
  get client(): <Value>(client: Client<Value>) => Value {
    return (client) => this.unit.client(client);
  }

  get principal(): Principal | undefined {
    return this.unit.get(caller);
  }

  get log(): Logger {
    return logFor(this.#ports.log, this.unit.message);
  }

  /** Aborts when the handler times out. */
  get signal(): AbortSignal {
    return this.unit.signal;
  }

  get #scope(): Scope | undefined {
    const { subject } = Handling.of(this.unit);
    return subject && { kind: 'entity', type: subject.name, id: subject.id };
  }
}
