import type { Database, Db } from '#database';
import type { Model, Repository } from '#event-store/internal';
import {
  caller,
  correlate,
  type Clock,
  type Message,
  type Principal,
  type UnitOfWork,
} from '#messaging/internal';
import { logFor, type Logger } from '#telemetry/internal';
import type { AsOf, ReadContext } from './context.ts';
import type { QueryGateway } from './gateway.ts';
import { readOnly } from './read-only.ts';

/** What a `ReadContext` is made from. */
export interface ReadPorts {
  readonly database: Database;
  readonly repository: Repository;
  readonly pastStates: {
    load<Id, State>(unit: UnitOfWork, model: Model<Id, State>, id: Id, asOf: AsOf): Promise<State>;
  };
  readonly queries: QueryGateway;
  readonly log: Logger;
}

/** The `ReadContext` of a handler of `message`. Each part is made only if the handler asks for it. */
export class Reading implements ReadContext {
  readonly unit: UnitOfWork;
  protected readonly message: Message;
  readonly #ports: ReadPorts;

  constructor(ports: ReadPorts, unit: UnitOfWork, message = unit.message) {
    this.unit = unit;
    this.message = message;
    this.#ports = ports;
  }

  get db(): Db {
    return this.#ports.database.readerIn(this.unit, this.message.metadata).withPlugin(readOnly);
  }

  /** For the handlers that the libs provide. @internal */
  get database(): Database {
    return this.#ports.database;
  }

  get load(): ReadContext['load'] {
    return (model, id) => this.#ports.repository.load(this.unit, model, id, 'read');
  }

  get find(): ReadContext['find'] {
    return (model, id) => this.#ports.repository.find(this.unit, model, id, 'read');
  }

  get loadAsOf(): ReadContext['loadAsOf'] {
    return (model, id, asOf) => this.#ports.pastStates.load(this.unit, model, id, asOf);
  }

  get query(): ReadContext['query'] {
    const { unit, message } = this;
    return (query) => this.#ports.queries.query(correlate(query, message), { unit });
  }

  get queryMany(): ReadContext['queryMany'] {
    const { unit, message } = this;
    return (query) => this.#ports.queries.queryMany(correlate(query, message), { unit });
  }

  get gather(): ReadContext['gather'] {
    return (query, { timeoutMs }) => {
      const { principal, signal, unit: askedBy, message } = this;
      const options = { timeoutMs, principal, signal, askedBy };
      return this.#ports.queries.gather(correlate(query, message), options);
    };
  }

  get clock(): Clock {
    return this.unit.clock;
  }

  get client(): ReadContext['client'] {
    return (client) => this.unit.client(client);
  }

  get principal(): Principal | undefined {
    return this.unit.get(caller);
  }

  get log(): Logger {
    return logFor(this.#ports.log, this.message);
  }

  get signal(): AbortSignal {
    return this.unit.signal;
  }
}
