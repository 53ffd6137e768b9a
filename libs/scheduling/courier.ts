import { outcomeKey, type CommandBus, type Reply, type Scope } from '#commands/internal';
import type { Database, Execute } from '#database/internal';
import type { EventStore, Units } from '#event-store';
import { FrameworkError, type Command, type CommandType, type EventType } from '#messaging';
import type { NewEvent, UnitOfWork } from '#messaging';
import { isFresh, logFor, type Telemetry } from '#telemetry/internal';
import { advanceQueues, lockEntityScope } from './ordering.ts';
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
  readonly entities: readonly { name: string; instanceCommands: readonly CommandType[] }[];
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
  typeOf(
    kind: ScheduledMessage['kind'],
    name: string,
    scope?: Scope | null,
  ): CommandType | EventType | undefined {
    const { events, entities, sagas, commands } = this.#parts;
    if (kind === 'event') return events.find((type) => type.name === name);
    if (kind !== 'deadline') return commands().typeOf(name);
    if (scope?.kind === 'saga') return sagas().deadlineOf(scope.type, name);
    // Another kind of entity would take the scope's id for one of its own.
    const owner = entities.find((one) => one.instanceCommands.some((type) => type.name === name));
    return owner && owner.name !== scope?.type ? undefined : commands().typeOf(name);
  }

  async deliver(row: ScheduledMessage): Promise<void> {
    const stored = this.#messageOf(row);
    // A message that keeps scheduling itself would otherwise make a trace without end.
    const recurs = stored.metadata.causedBy === stored.name;
    const linked = recurs || !isFresh({ ...stored, time: row.scheduledAt.toISOString() });
    const span = this.#parts.telemetry.spans.handler('Scheduler.deliver', stored, { linked });
    const message = span.propagate(stored);
    await span.around(() => {
      if (message.kind === 'event') {
        return this.#settle(row, message, (unit) => unit.publish(message));
      }
      if (row.kind === 'saga-command') return this.#sendForSaga(row, message);
      return this.#settle(row, message, (unit, saga) =>
        isForSaga(row) ? saga?.receiveDeadline(message) : this.#sendIn(unit, row, message),
      );
    });
  }

  /** Removes a message, and lets its saga's next command go. False if it was gone already. */
  async remove(execute: Execute, id: string): Promise<boolean> {
    const { rows } = await execute<{ kind: ScheduledMessage['kind']; scope_id: string }>(
      'delete from scheduled_messages where id = $1 returning kind, scope_id',
      [id],
    );
    const [row] = rows;
    if (row?.kind === 'saga-command') await advanceQueues(execute, [row.scope_id]);
    // A command that was dropped on its way has left an outcome too.
    if (!row || row.kind === 'saga-command') {
      await this.#parts.store.outcomes.release(execute, outcomeKey(KEY_OWNER, id), KEY_TTL_MS);
    }
    return row !== undefined;
  }

  // The command goes the usual way, by group commit. Its key makes a second sending harmless.
  async #sendForSaga(row: ScheduledMessage, command: Command): Promise<void> {
    const key = { idempotencyKey: row.id, keptFor: KEY_OWNER };
    const reply = await this.#parts.commands().dispatch(command, key);
    await this.#settle(row, command, (_, saga) =>
      saga ? saga.receiveReply(command, reply) : this.#noteRefusal(command, reply),
    );
  }

  async #sendIn(unit: UnitOfWork, { kind, scope }: ScheduledMessage, command: Command) {
    const target = kind === 'deadline' ? scope?.id : undefined;
    this.#noteRefusal(command, await this.#parts.commands().dispatch(command, { unit, target }));
  }

  // The row goes in the transaction that handles it. If it has gone already, so has the need.
  #settle(
    row: ScheduledMessage,
    message: Command | NewEvent,
    handle: (unit: UnitOfWork, saga: OpenSaga | undefined) => unknown,
  ): Promise<void> {
    const { units, database, sagas, timeoutMs } = this.#parts;
    const work = async (unit: UnitOfWork) => {
      const execute = database.executeIn(unit);
      // The scope before the row: that is the order in which a cancellation takes the two locks.
      const saga = isForSaga(row) ? await sagas().open(unit, row.scope) : undefined;
      if (row.scope?.kind === 'entity') await lockEntityScope(execute, row.scope);
      if (await this.remove(execute, row.id)) await handle(unit, saga);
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

/** Whether a saga is to hear of the message: its deadline, or the reply to its command. */
function isForSaga(row: ScheduledMessage): row is ScheduledMessage & { scope: Scope } {
  return row.scope?.kind === 'saga' && (row.kind === 'deadline' || row.kind === 'saga-command');
}
