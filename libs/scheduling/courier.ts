import { outcomeKey, type CommandBus, type Reply, type Scope } from '#commands';
import type { Database, Execute } from '#database';
import type { EventStore, Units } from '#event-store';
import { FrameworkError, type Command, type CommandType, type EventType } from '#messaging';
import type { NewEvent, UnitOfWork } from '#messaging';
import { isFresh, logFor, type Telemetry } from '#telemetry';
import type { ScheduledMessage } from './scheduled-message.ts';

/** A running saga, locked for one unit of work. */
export interface OpenSaga {
  receiveDeadline(deadline: Command): Promise<void>;
  receiveReply(command: Command, reply: Reply): Promise<void>;
}

/** What the scheduler needs of sagas. The sagas lib provides it. */
export interface SagaInbox {
  deadlineOf(saga: string, name: string): CommandType | undefined;
  /** Undefined if the saga has ended. */
  open(unit: UnitOfWork, scope: Scope): Promise<OpenSaga | undefined>;
}

/** What scheduled messages are delivered with. */
export interface CourierParts {
  readonly database: Database;
  readonly store: EventStore;
  readonly units: Units;
  /** Functions, because both are built on the scheduler's timetable. */
  readonly commands: () => CommandBus;
  readonly sagas: () => SagaInbox;
  readonly events: readonly EventType[];
  readonly telemetry: Telemetry;
  readonly timeoutMs: number;
}

const KEY_OWNER = 'scheduler';
/** A key outlives its row by this long, for the sake of a node that froze with the row in hand. */
const KEY_TTL_MS = 7 * 24 * 60 * 60 * 1000;

/** Delivers one scheduled message so that it takes effect once, however often it is called. */
export class Courier {
  readonly #parts: CourierParts;

  constructor(parts: CourierParts) {
    this.#parts = parts;
  }

  /** The definition by which a message of this kind and name is delivered, if there is one. */
  typeOf(kind: string, name: string, scope?: Scope | null): CommandType | EventType | undefined {
    const { events, sagas, commands } = this.#parts;
    if (kind === 'event') return events.find((type) => type.name === name);
    if (kind === 'deadline' && scope?.kind === 'saga') return sagas().deadlineOf(scope.type, name);
    return commands().typeOf(name);
  }

  async deliver(row: ScheduledMessage): Promise<void> {
    const stored = this.#messageOf(row);
    const linked = !isFresh({ ...stored, time: row.scheduledAt.toISOString() });
    const span = this.#parts.telemetry.spans.handler('Scheduler.deliver', stored, { linked });
    const message = span.propagate(stored);
    await span.around(async () => {
      if (message.kind === 'event')
        await this.#settle(row, message, (unit) => unit.publish(message));
      else if (row.kind === 'saga-command') await this.#sendForSaga(row, message);
      else if (row.kind === 'deadline' && row.scope?.kind === 'saga') {
        await this.#settle(row, message, (_, saga) => saga?.receiveDeadline(message));
      } else await this.#settle(row, message, (unit) => this.#sendIn(unit, row, message));
    });
  }

  /** Lets the outcome of a saga's command expire, now that its row is gone. */
  releaseKey(execute: Execute, id: string): Promise<void> {
    return this.#parts.store.outcomes.release(execute, outcomeKey(KEY_OWNER, id), KEY_TTL_MS);
  }

  // The command goes the usual way, by group commit. Its key makes a second sending harmless.
  async #sendForSaga(row: ScheduledMessage, command: Command): Promise<void> {
    const { commands, database } = this.#parts;
    const reply = await commands().dispatch(command, {
      idempotencyKey: row.id,
      keptFor: KEY_OWNER,
    });
    await this.#settle(row, command, async (unit, saga) => {
      await this.releaseKey(database.executeIn(unit), row.id);
      if (saga) await saga.receiveReply(command, reply);
      else this.#noteRefusal(command, reply);
    });
  }

  async #sendIn(unit: UnitOfWork, { kind, scope }: ScheduledMessage, command: Command) {
    const target = kind === 'deadline' ? scope?.id : undefined;
    this.#noteRefusal(command, await this.#parts.commands().dispatch(command, { unit, target }));
  }

  // The row goes in the transaction that handles it. If it has gone already, so has the need.
  #settle(
    { id, kind, scope }: ScheduledMessage,
    message: Command | NewEvent,
    handle: (unit: UnitOfWork, saga: OpenSaga | undefined) => unknown,
  ): Promise<void> {
    const { units, database, sagas, timeoutMs } = this.#parts;
    const forSaga = scope?.kind === 'saga' && (kind === 'deadline' || kind === 'saga-command');
    const work = async (unit: UnitOfWork) => {
      // The saga first: that is the order in which its event handlers take the two locks.
      const saga = forSaga ? await sagas().open(unit, scope) : undefined;
      const remove = 'delete from scheduled_messages where id = $1';
      const { rowCount } = await database.executeIn(unit)(remove, [id]);
      if (rowCount === 1) await handle(unit, saga);
    };
    return units.persist(message, work, { timeoutMs });
  }

  #noteRefusal(command: Command, { refusal }: Reply): void {
    if (!refusal) return;
    const log = logFor(this.#parts.telemetry.log, command);
    log.warn({ code: refusal.code }, 'A scheduled command was refused, with nobody to tell.');
  }

  #messageOf(row: ScheduledMessage): Command | NewEvent {
    const [current, ...more] = this.#parts.store.upcasters.upcast(row);
    const type = current && this.typeOf(row.kind, current.name, row.scope);
    if (!current || more.length > 0 || type?.version !== current.version) {
      throw new FrameworkError('no-handler', `Nothing here takes ${row.name} v${row.version}.`);
    }
    return Object.freeze({ ...type.parse(current.payload, row.metadata), id: row.id });
  }
}
