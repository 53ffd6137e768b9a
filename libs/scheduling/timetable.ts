import type { Due, Scope, Timetable } from '#commands';
import type { Converter } from '#conversion';
import type { Database, Execute } from '#database';
import { correlate, FrameworkError, Outbox } from '#messaging';
import type { Command, NewEvent, UnitOfWork } from '#messaging';
import { SCHEDULED, type ScheduledMessage } from './scheduled-message.ts';

/** A timetable that sagas can use too. */
export interface SagaTimetable extends Timetable {
  /** Queues a saga's command behind its earlier ones. */
  enqueue(unit: UnitOfWork, command: Command, scope: Scope): void;
  /** Cancels all of a scope's deadlines. */
  cancelDeadlines(unit: UnitOfWork, scope: Scope): void;
}

type Change = { readonly insert: object } | { readonly where: string; readonly values: unknown[] };

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
const IN_SCOPE = 'scope_id = $1 and scope_type = $2 and scope_kind = $3';
const LATEST = Date.UTC(9999, 0);

/** Writes scheduled messages in the transaction of the unit of work that schedules them. */
export class StoredTimetable implements SagaTimetable {
  readonly #database: Database;
  readonly #converter: Converter;
  readonly #canDeliver: (message: Command | NewEvent, scope: Scope | undefined) => boolean;
  readonly #outbox = new Outbox<Change>((changes, root) => this.#write(changes, root));

  constructor(
    database: Database,
    converter: Converter,
    canDeliver: (message: Command | NewEvent, scope: Scope | undefined) => boolean,
  ) {
    this.#database = database;
    this.#converter = converter;
    this.#canDeliver = canDeliver;
  }

  schedule(unit: UnitOfWork, message: Command | NewEvent, due: Due, scope?: Scope): string {
    const isDeadline = message.kind === 'command' && message.type.isDeadline;
    if (isDeadline && !scope) throw new Error(`Load an entity before scheduling ${message.name}.`);
    const ms = 'at' in due ? due.at.getTime() : Date.now() + due.afterMs;
    if (!(ms >= 0 && ms < LATEST)) {
      throw new FrameworkError('invalid-request', `${message.name} is due at no valid time.`);
    }
    this.#add(unit, isDeadline ? 'deadline' : message.kind, message, due, scope);
    return message.id;
  }

  enqueue(unit: UnitOfWork, command: Command, scope: Scope): void {
    this.#add(unit, 'saga-command', command, { afterMs: 0 }, scope);
  }

  cancel(unit: UnitOfWork, id: string): void {
    if (UUID.test(id)) this.#cancel(unit, 'id = $1', [id]);
  }

  cancelAll(unit: UnitOfWork, name: string, scope?: Scope): void {
    if (!scope) throw new Error(`Load an entity before cancelling its ${name}.`);
    this.#cancel(unit, `${IN_SCOPE} and name = $4`, [scope.id, scope.type, scope.kind, name]);
  }

  cancelDeadlines(unit: UnitOfWork, { id, type, kind }: Scope): void {
    this.#cancel(unit, `${IN_SCOPE} and kind = 'deadline'`, [id, type, kind]);
  }

  // A saga's command may be taking effect at this moment, so there is no calling it back.
  #cancel(unit: UnitOfWork, where: string, values: unknown[]): void {
    this.#outbox.add(unit, { where: `${where} and kind <> 'saga-command'`, values });
  }

  #add(
    unit: UnitOfWork,
    kind: ScheduledMessage['kind'],
    message: Command | NewEvent,
    due: Due,
    scope: Scope | undefined,
  ): void {
    const { id, name, version, payload, type } = message;
    if (!this.#canDeliver(message, scope)) {
      const lack = kind === 'event' ? 'is in no feature’s events' : 'has no handler';
      throw new FrameworkError('no-handler', `${name} cannot be scheduled: it ${lack}.`);
    }
    const insert = {
      ...{ id, kind, name, version },
      payload: this.#converter.convert(payload, 'payload', 'text', type.schema) || 'null',
      metadata: JSON.stringify(correlate(message, unit.message).metadata),
      ...{ scope_kind: scope?.kind, scope_type: scope?.type, scope_id: scope?.id },
      ...('at' in due ? { at: due.at } : { after_ms: due.afterMs }),
    };
    this.#outbox.add(unit, { insert });
  }

  async #write(changes: readonly Change[], root: UnitOfWork): Promise<void> {
    const execute = this.#database.executeIn(root);
    const inserts: object[] = [];
    for (const change of changes) {
      if ('insert' in change) inserts.push(change.insert);
      else {
        await insertAll(execute, inserts.splice(0));
        await execute(`delete from scheduled_messages where ${change.where}`, change.values);
      }
    }
    await insertAll(execute, inserts);
    root.on('afterCommit', () => this.#database.signals.send(SCHEDULED));
  }
}

async function insertAll(execute: Execute, rows: readonly object[]): Promise<void> {
  if (rows.length === 0) return;
  await execute(
    `insert into scheduled_messages (id, kind, name, version, payload, metadata,
       scope_kind, scope_type, scope_id, due_at, claimable_at)
     select id, kind, name, version, payload::json, metadata::json,
       scope_kind, scope_type, scope_id, due, due
     from rows from (json_to_recordset($1) as (
         id uuid, kind text, name text, version integer, payload text, metadata text,
         scope_kind text, scope_type text, scope_id text, at timestamptz, after_ms float8
       )) with ordinality m,
       coalesce(at, statement_timestamp() + after_ms * interval '1 millisecond') as due
     order by ordinality`,
    [JSON.stringify(rows)],
  );
}
