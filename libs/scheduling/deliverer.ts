import type { CommandBus, Scope } from '#commands/internal';
import { openText, SEALED } from '#event-store/internal';
import { Bulkhead, holder, messageOf } from '#messaging/internal';
import type { Command, CommandType, EventType, NewEvent, UnitOfWork } from '#messaging';
import { hasUnknownFields, NeedsAnotherRelease, type Releases } from '#releases/internal';
import { isFresh, logFor, type Telemetry } from '#telemetry/internal';
import { SCHEDULER } from './definition.ts';
import { lockEntityScope } from './ordering.ts';
import { KEY_OWNER, removeMessages } from './removal.ts';
import { Replies, type RunAlone, type ReplyParts } from './replies.ts';
import type { ScheduledMessage } from './scheduled-message.ts';

/** What scheduled messages are delivered with. */
export interface DelivererParts extends ReplyParts {
  /** A function, as `sagas` is, because both are built on the scheduler's timetable. */
  readonly commands: () => CommandBus;
  readonly events: readonly EventType[];
  readonly entities: readonly { name: string; instanceCommands: readonly CommandType[] }[];
  readonly releases: Releases;
  readonly telemetry: Telemetry;
  readonly timeoutMs: number;
}

/** Delivers one scheduled message so that it takes effect once, however often it is called. */
export class Deliverer {
  readonly #parts: DelivererParts;
  readonly #runAlone: RunAlone;
  readonly #replies = new Map<string, Replies>();

  /** It runs no more than `connections` units of work at once, which no saga or name can all take. */
  constructor(parts: DelivererParts, connections: number) {
    const { units, telemetry, timeoutMs } = parts;
    const places = telemetry.metrics.watch('scheduler', new Bulkhead(connections));
    this.#parts = parts;
    this.#runAlone = (owner, message, work) => {
      const asOwner = (unit: UnitOfWork) => {
        unit.set(holder, owner);
        return work(unit);
      };
      return places.run(owner, () => units.persist(message, asOwner, { timeoutMs }));
    };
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

  /** A row with its personal data decrypted. */
  async opened(row: ScheduledMessage): Promise<ScheduledMessage> {
    if (!Object.hasOwn(Object(row.payload) as object, SEALED)) return row;
    return {
      ...row,
      payload: JSON.parse(await openText(this.#parts.store.vault, JSON.stringify(row.payload))),
    };
  }

  /** The message in an opened row, in today's version. Throws if this release cannot read it. */
  read(row: ScheduledMessage): Command | NewEvent {
    const [current, ...more] = this.#parts.store.upcasters.upcast(row);
    const type = current && this.typeOf(row.kind, current.name, row.scope);
    if (!current || more.length > 0 || type?.version !== current.version) {
      throw new Error(`Nothing here takes ${row.name} v${row.version}.`);
    }
    return Object.freeze({ ...type.parse(current.payload, row.metadata), id: row.id });
  }

  async deliver(row: ScheduledMessage): Promise<void> {
    const stored = await this.#readWhole(await this.opened(row));
    // A message that keeps scheduling itself would otherwise make a trace without end.
    const recurs = stored.metadata.causedBy === stored.name;
    const linked = recurs || !isFresh({ ...stored, time: row.scheduledAt.toISOString() });
    const span = this.#parts.telemetry.spans.handler('Scheduler.deliver', stored, { linked });
    const message = span.propagate(stored);
    const { kind, scope } = row;
    await span.around(() => {
      if (message.kind === 'command' && scope?.kind === 'saga') {
        if (kind === 'saga-command') return this.#sendForSaga(scope, message);
        if (kind === 'deadline') return this.#remindSaga(scope, message);
      }
      return this.#runAlone(message.name, message, (unit) => this.#handle(unit, row, message));
    });
  }

  // The command goes the usual way, by group commit. Its key makes a second sending harmless.
  async #sendForSaga({ type, id: sagaId }: Scope, command: Command): Promise<void> {
    const key = { idempotencyKey: command.id, keptFor: KEY_OWNER };
    const reply = await this.#parts.commands().dispatch(command, key);
    const replies = this.#replies.get(type) ?? new Replies(type, this.#parts, this.#runAlone);
    this.#replies.set(type, replies);
    await replies.deliver({ sagaId, command, reply });
  }

  // The saga or entity is locked before the message's row, here and in `#handle`. A cancellation
  // takes the two locks in that order, so they cannot deadlock.
  #remindSaga({ type, id }: Scope, deadline: Command): Promise<unknown> {
    return this.#runAlone(type, deadline, async (unit) => {
      const saga = await this.#parts.sagas().open(unit, type, [id]);
      if (await this.#remove(unit, deadline)) await saga.receiveDeadline(id, deadline);
    });
  }

  async #handle(unit: UnitOfWork, { kind, scope }: ScheduledMessage, message: Command | NewEvent) {
    const { database, commands, telemetry } = this.#parts;
    if (scope?.kind === 'entity') await lockEntityScope(database.executeIn(unit), scope);
    if (!(await this.#remove(unit, message))) return;
    if (message.kind === 'event') return unit.publish(message);
    const target = kind === 'deadline' ? scope?.id : undefined;
    const { refusal } = await commands().dispatch(message, { unit, target });
    if (!refusal) return;
    const log = logFor(telemetry.log, message);
    log.warn({ code: refusal.code }, 'A scheduled command was refused, with nobody to tell.');
  }

  // The message's row is deleted in the transaction that handles it. If it is gone already, it has
  // been handled or cancelled.
  async #remove(unit: UnitOfWork, { id }: Command | NewEvent): Promise<boolean> {
    const { database, store } = this.#parts;
    return (await removeMessages(database.executeIn(unit), store, [id])).has(id);
  }

  // A message that cannot be read now cannot be read at a later try either, so it is left to
  // another release.
  async #readWhole(row: ScheduledMessage): Promise<Command | NewEvent> {
    const { store, releases } = this.#parts;
    let message: Command | NewEvent;
    try {
      message = this.read(row);
    } catch (cause) {
      throw new NeedsAnotherRelease(messageOf(cause), { cause });
    }
    // A command refuses a field that it does not know, but an event would be stored without it.
    if (message.kind === 'command' || store.upcasters.applies(row)) return message;
    const read = store.converter.convert(message.payload, 'payload', 'json', message.type.schema);
    if (!hasUnknownFields(row.payload, read)) return message;
    if ((await releases.refresh()).later('scheduler', SCHEDULER).length === 0) return message;
    throw new NeedsAnotherRelease(`${row.name} has fields that this release does not know.`);
  }
}
