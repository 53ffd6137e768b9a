import type { Scope } from '#commands';
import type { Metadata } from '#messaging';

/** The signal that something may have become due. */
export const SCHEDULED = 'scheduled';

/** A message that waits in the database for its time. */
export interface ScheduledMessage {
  /** Its place in the order of scheduling. */
  readonly number: number;
  readonly id: string;
  /** A `saga-command` is due at once, but only after its saga's earlier ones. */
  readonly kind: 'command' | 'event' | 'deadline' | 'saga-command';
  readonly name: string;
  readonly version: number;
  readonly payload: unknown;
  readonly metadata: Metadata;
  readonly scope: Scope | null;
  readonly scheduledAt: Date;
  readonly dueAt: Date;
  /** `stuck` has failed too often and waits for an operator, or waits for a release that takes it. */
  readonly state: 'waiting' | 'retrying' | 'stuck';
  readonly tries: number;
  readonly error: string | null;
}

/**
 * A row's queue: its name, and the kind of saga or entity that scheduled it. Queues are claimed
 * side by side, so that the backlog of one costs the others nothing. Indexes repeat this text.
 */
export const QUEUE = `(name || ' ' || coalesce(scope_type, ''))`;

/** A row's scope as one value. Indexes repeat this text, which only they can then be chosen for. */
export const SCOPE = `(scope_type || ' ' || scope_id)`;

/** A row's size, once it has been read. */
export const BYTES = 'octet_length(payload::text) + octet_length(metadata::text)';

/** The columns of `scheduled_messages` as a `ScheduledMessage`. */
export const COLUMNS = `number, id, kind, name, version, payload, metadata, tries, error,
  scheduled_at as "scheduledAt", due_at as "dueAt",
  case when scope_kind is not null
    then json_build_object('kind', scope_kind, 'type', scope_type, 'id', scope_id) end as scope,
  case when claimable_at is null then 'stuck' when error is null then 'waiting' else 'retrying' end
    as state`;

/** SQL for the kind, name, id and JSON text of every scheduled message. */
export const SCHEDULED_PAYLOADS = `select 'scheduled message', name, id::text, payload::text from scheduled_messages`;
