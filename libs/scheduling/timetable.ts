import type { Due, Scope, Timetable } from '#commands/internal';
import type { Converter } from '#conversion';
import type { Database, Execute } from '#database/internal';
import { correlate, FrameworkError, newId, Outbox } from '#messaging/internal';
import type { Command, NewEvent, UnitOfWork } from '#messaging';
import { checkSchedule } from './check.ts';
import { advanceQueues, lockEntityScope } from './ordering.ts';
import { SCHEDULED, type ScheduledMessage } from './scheduled-message.ts';

/** A timetable that sagas can use too. */
export interface SagaTimetable extends Timetable {
  /** Queues a saga's command behind its earlier ones. */
  enqueue(unit: UnitOfWork, command: Command, scope: Scope): void;
  /** Cancels all of a scope's deadlines. */
  cancelDeadlines(unit: UnitOfWork, scope: Scope): void;
}

type Kind = ScheduledMessage['kind'];
type Insert = { readonly kind: Kind; readonly scope_id: string | undefined };
type Removal = { readonly where: string; readonly values: unknown[]; readonly scope?: Scope };
type Change = { readonly insert: Insert } | Removal;
type CanDeliver = (kind: Kind, name: string, scope: Scope | undefined) => boolean;

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
const IN_SCOPE = 'scope_id = $1 and scope_type = $2 and scope_kind = $3';

/** Writes scheduled messages in the transaction of the unit of work that schedules them. */
export class StoredTimetable implements SagaTimetable {
  readonly #database: Database;
  readonly #converter: Converter;
  readonly #canDeliver: CanDeliver;
  readonly #outbox = new Outbox<Change>((changes, root) => this.#write(changes, root));

  constructor(database: Database, converter: Converter, canDeliver: CanDeliver) {
    this.#database = database;
    this.#converter = converter;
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
    if (UUID.test(id)) this.#outbox.add(unit, { where: 'id = $1', values: [id] });
  }

  cancelAll(unit: UnitOfWork, name: string, scope?: Scope): void {
    if (!scope) throw new Error(`Load an entity before cancelling its ${name}.`);
    const values = [scope.id, scope.type, scope.kind, name];
    this.#outbox.add(unit, { where: `${IN_SCOPE} and name = $4`, values, scope });
  }

  cancelDeadlines(unit: UnitOfWork, scope: Scope): void {
    const values = [scope.id, scope.type, scope.kind];
    this.#outbox.add(unit, { where: `${IN_SCOPE} and kind = 'deadline'`, values, scope });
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
      ...{ id, kind, name, version },
      payload: this.#converter.convert(payload, 'payload', 'text', type.schema) || 'null',
      metadata: JSON.stringify(correlate(message, unit.message).metadata),
      ...{ scope_kind: scope?.kind, scope_type: scope?.type, scope_id: scope?.id },
      ...('at' in due ? { at: due.at } : { after_ms: due.afterMs }),
    };
    this.#outbox.add(unit, { insert });
    return id;
  }

  async #write(changes: readonly Change[], root: UnitOfWork): Promise<void> {
    const execute = this.#database.executeIn(root);
    const inserts: Insert[] = [];
    const senders = new Set<string>();
    for (const change of changes) {
      if ('insert' in change) {
        const { kind, scope_id: sagaId } = change.insert;
        if (kind === 'saga-command' && sagaId) senders.add(sagaId);
        inserts.push(change.insert);
      } else {
        await insertAll(execute, inserts.splice(0));
        await remove(execute, change);
      }
    }
    await insertAll(execute, inserts);
    await advanceQueues(execute, [...senders]);
    root.on('afterCommit', () => this.#database.signals.send(SCHEDULED));
  }
}

async function remove(execute: Execute, { where, values, scope }: Removal): Promise<void> {
  if (scope?.kind === 'entity') await lockEntityScope(execute, scope);
  // A saga's command may be taking effect at this moment, so there is no calling it back.
  await execute(`delete from scheduled_messages where ${where} and kind <> 'saga-command'`, values);
}

async function insertAll(execute: Execute, rows: readonly object[]): Promise<void> {
  if (rows.length === 0) return;
  await execute(
    `insert into scheduled_messages (id, kind, name, version, payload, metadata,
       scope_kind, scope_type, scope_id, due_at, claimable_at)
     select id, kind, name, version, payload::json, metadata::json,
       scope_kind, scope_type, scope_id, due,
       case when kind = 'saga-command' then 'infinity' else due end
     from rows from (json_to_recordset($1) as (
         id uuid, kind text, name text, version integer, payload text, metadata text,
         scope_kind text, scope_type text, scope_id text, at timestamptz, after_ms float8
       )) with ordinality m,
       coalesce(at, statement_timestamp() + after_ms * interval '1 millisecond') as due
     order by ordinality`,
    [JSON.stringify(rows)],
  );
}
