import type { Due, Scope, Timetable } from '#commands/internal';
import type { Database } from '#database';
import type { EventStore } from '#event-store';
import { correlate, FrameworkError, newId, Outbox } from '#messaging/internal';
import type { Clock, Command, NewEvent, UnitOfWork } from '#messaging';
import { writeChanges, type Change, type ScopeColumns } from './changes.ts';
import { checkSchedule } from './check.ts';
import { SCHEDULED, type ScheduledMessage } from './scheduled-message.ts';

/** A timetable that sagas can use too. */
export interface SagaTimetable extends Timetable {
  /** Queues a saga's command behind its earlier ones. */
  enqueue(unit: UnitOfWork, command: Command, scope: Scope): void;
  /** Cancels all of a scope's deadlines. */
  cancelDeadlines(unit: UnitOfWork, scope: Scope): void;
}

type Kind = ScheduledMessage['kind'];
type CanDeliver = (kind: Kind, name: string, scope: Scope | undefined) => boolean;

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** Writes scheduled messages in the transaction of the unit of work that schedules them. */
export class StoredTimetable implements SagaTimetable {
  readonly #database: Database;
  readonly #store: EventStore;
  readonly #canDeliver: CanDeliver;
  readonly #testClock: Clock | undefined;
  readonly #outbox = new Outbox<Change>((changes, root) => this.#write(changes, root));

  constructor(database: Database, store: EventStore, canDeliver: CanDeliver, testClock?: Clock) {
    this.#testClock = testClock;
    this.#database = database;
    this.#store = store;
    this.#canDeliver = canDeliver;
  }

  schedule(unit: UnitOfWork, message: Command | NewEvent, due: Due, scope?: Scope): string {
    checkSchedule(message, due, scope);
    const isDeadline = message.kind === 'command' && message.type.isDeadline;
    return this.#add(unit, isDeadline ? 'deadline' : message.kind, message, due, scope);
  }

  enqueue(unit: UnitOfWork, command: Command, scope: Scope): void {
    this.#add(unit, 'saga-command', command, { afterMs: 0 }, scope);
  }

  cancel(unit: UnitOfWork, id: string): void {
    if (UUID.test(id)) this.#outbox.add(unit, { cancel: { id: id.toLowerCase() } });
  }

  cancelAll(unit: UnitOfWork, name: string, scope?: Scope): void {
    if (!scope) throw new Error(`Load an entity before cancelling its ${name}.`);
    this.#outbox.add(unit, { cancel: { ...columnsOf(scope), name } });
  }

  cancelDeadlines(unit: UnitOfWork, scope: Scope): void {
    this.#outbox.add(unit, { cancel: { ...columnsOf(scope), kind: 'deadline' } });
  }

  #add(unit: UnitOfWork, kind: Kind, message: Command | NewEvent, due: Due, scope?: Scope): string {
    const { name, version, payload, type } = message;
    if (!this.#canDeliver(kind, name, scope)) {
      const where = kind === 'deadline' ? ` in ${scope?.type}` : '';
      const lack = kind === 'event' ? 'is in no feature’s events' : `has no handler${where}`;
      const verb = kind === 'saga-command' ? 'sent' : 'scheduled';
      throw new FrameworkError('no-handler', `${name} cannot be ${verb}: it ${lack}.`);
    }
    // Not the message's own id: one message, such as a constant, may be scheduled many times.
    const id = newId();
    const insert = {
      id,
      kind,
      name,
      version,
      payload: this.#store.converter.convert(payload, 'payload', 'text', type.schema) || 'null',
      metadata: JSON.stringify(correlate(message, unit.message).metadata),
      ...(scope && columnsOf(scope)),
      ...this.#timeOf(due),
    };
    this.#outbox.add(unit, { insert, schema: type.schema });
    return id;
  }

  #timeOf(due: Due): object {
    const nowMs = this.#testClock?.now().getTime();
    if (nowMs === undefined) return 'at' in due ? { at: due.at } : { after_ms: due.afterMs };
    return { at: 'at' in due ? due.at : new Date(nowMs + due.afterMs), held: true };
  }

  async #write(changes: readonly Change[], root: UnitOfWork): Promise<void> {
    const inserts = changes.filter((change) => 'insert' in change);
    const documents = inserts.map(({ insert, schema }) => ({ text: insert.payload, schema }));
    const payloads = await this.#store.vault.seal(documents, root);
    inserts.forEach(({ insert }, at) => (insert.payload = payloads[at] as string));
    await writeChanges(this.#database.executeIn(root), changes);
    root.on('afterCommit', () => this.#database.signals.send(SCHEDULED));
  }
}

function columnsOf({ kind, type, id }: Scope): ScopeColumns {
  return { scope_kind: kind, scope_type: type, scope_id: id };
}
