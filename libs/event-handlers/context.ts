import type { CommandGateway } from '#commands';
import type { Db } from '#database';
import type { StoredEvent } from '#event-store';
import { correlate, type Command, type Metadata, type UnitOfWork } from '#messaging/internal';
import { Reading, type ReadPorts, type UpdateEmitter, type Updates } from '#queries/internal';
import type { Fetch } from '#telemetry';
import type { DeadLetter } from './dead-letter.ts';

/** What an `EventContext` is made from. */
export interface EventPorts extends ReadPorts {
  readonly commands: CommandGateway;
  readonly updates: UpdateEmitter;
  fetchFor(trace: Metadata, signal: AbortSignal): Fetch;
}

const ignore = (): void => undefined;
const noUpdates: Updates = { emit: ignore, complete: ignore, fail: ignore };

/** What an event handler can do. Its writes, commands and updates take effect once per event. */
export class EventContext extends Reading {
  /** Its position is 0 in a subscribing processor, where it has not been stored yet. */
  readonly event: StoredEvent;
  /** The event has been handled before, and a reset has brought it back. */
  readonly replaying: boolean;
  /** Present when a dead letter is being retried. */
  readonly letter: DeadLetter | undefined;
  readonly #ports: EventPorts;
  readonly #isNews: boolean;

  constructor(
    ports: EventPorts,
    unit: UnitOfWork,
    event: StoredEvent,
    {
      replaying,
      historic,
      letter,
    }: { replaying: boolean; historic?: boolean; letter?: DeadLetter },
  ) {
    super(ports, unit, event);
    this.event = event;
    this.replaying = replaying;
    this.letter = letter;
    this.#ports = ports;
    this.#isNews = !replaying && !historic;
  }

  /** Kysely in the transaction that also stores the processor's progress. */
  override get db(): Db {
    return this.#ports.database.dbIn(this.unit, this.event.metadata);
  }

  /** Sends a command in a nested unit of work. */
  get send(): <Result>(command: Command<unknown, Result>) => Promise<Result> {
    const { unit, event } = this;
    return (command) => this.#ports.commands.send(correlate(command, event), { unit });
  }

  /** The standard `fetch`, as a span of the event's trace. It aborts when the handler times out. */
  get fetch(): Fetch {
    return this.#ports.fetchFor(this.event.metadata, this.signal);
  }

  /** Tells the subscribers of queries, after the commit. Of an old event it tells nobody. */
  get updates(): Updates {
    return this.#isNews ? this.#ports.updates.in(this.unit, this.event) : noUpdates;
  }
}
