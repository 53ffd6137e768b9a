import type { CommandBus, Scope } from '#commands/internal';
import { FrameworkError, type Command, type CommandType, type EventType } from '#messaging';
import type { NewEvent, UnitOfWork } from '#messaging';
import { isFresh, logFor, type Telemetry } from '#telemetry/internal';
import { lockEntityScope } from './ordering.ts';
import { KEY_OWNER, removeMessages } from './removal.ts';
import { Replies, type ReplyParts } from './replies.ts';
import type { ScheduledMessage } from './scheduled-message.ts';

/** What scheduled messages are delivered with. */
export interface CourierParts extends ReplyParts {
  /** A function, as `sagas` is, because both are built on the scheduler's timetable. */
  readonly commands: () => CommandBus;
  readonly events: readonly EventType[];
  readonly entities: readonly { name: string; instanceCommands: readonly CommandType[] }[];
  readonly telemetry: Telemetry;
}

/** Delivers one scheduled message so that it takes effect once, however often it is called. */
export class Courier {
  readonly #parts: CourierParts;
  readonly #replies: Replies;

  constructor(parts: CourierParts) {
    this.#parts = parts;
    this.#replies = new Replies(parts);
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
    const { units, timeoutMs } = this.#parts;
    await span.around(() =>
      row.kind === 'saga-command'
        ? this.#sendForSaga(row.scope as Scope, message as Command)
        : units.persist(message, (unit) => this.#handle(unit, row, message), { timeoutMs }),
    );
  }

  // The command goes the usual way, by group commit. Its key makes a second sending harmless.
  async #sendForSaga({ type: saga, id: sagaId }: Scope, command: Command): Promise<void> {
    const key = { idempotencyKey: command.id, keptFor: KEY_OWNER };
    const reply = await this.#parts.commands().dispatch(command, key);
    await this.#replies.deliver({ saga, sagaId, command, reply });
  }

  // The row goes in the transaction that handles it. If it has gone already, so has the need.
  async #handle(
    unit: UnitOfWork,
    { id, kind, scope }: ScheduledMessage,
    message: Command | NewEvent,
  ) {
    const { database, store, sagas, commands, telemetry } = this.#parts;
    const execute = database.executeIn(unit);
    const owner = kind === 'deadline' ? scope : null;
    // The scope before the row: that is the order in which a cancellation takes the two locks.
    const saga = owner?.kind === 'saga' && (await sagas().open(unit, owner.type, [owner.id], true));
    if (scope?.kind === 'entity') await lockEntityScope(execute, scope);
    if ((await removeMessages(execute, store, [id])).size === 0) return;
    if (message.kind === 'event') return unit.publish(message);
    if (saga) return saga.receiveDeadline(owner.id, message);
    const { refusal } = await commands().dispatch(message, { unit, target: owner?.id });
    if (!refusal) return;
    const log = logFor(telemetry.log, message);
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
