import type { Scope } from '#commands';
import type { Execute } from '#database/internal';
import type { z } from 'zod';
import { advanceQueues, lockEntityScope, oldestCommandOf } from './ordering.ts';
import { SCOPE, type ScheduledMessage } from './scheduled-message.ts';
import { HELD } from './test-time.ts';

/** A scope, as a row has it. */
export interface ScopeColumns {
  readonly scope_kind: Scope['kind'];
  readonly scope_type: string;
  readonly scope_id: string;
}

type Insert = Partial<ScopeColumns> &
  Pick<ScheduledMessage, 'id' | 'kind' | 'name'> & { payload: string };

/** All of a scope's messages of one name, or all of its deadlines. */
type Sweep = ScopeColumns & { readonly name?: string; readonly kind?: 'deadline' };

type Cancellation = Sweep | { readonly id: string };

/** One thing that a unit of work does to the scheduled messages. */
export type Change =
  { readonly insert: Insert; readonly schema: z.ZodType } | { readonly cancel: Cancellation };

// A saga's command cannot be cancelled, since some node may be sending it at this moment.
const CANCELLABLE = `m.kind <> 'saga-command'`;

/** Makes the changes as if in order, with a few statements however many there are. */
export async function writeChanges(execute: Execute, changes: readonly Change[]): Promise<void> {
  let inserts: Insert[] = [];
  const cancellations: Cancellation[] = [];
  for (const change of changes) {
    if ('insert' in change) inserts.push(change.insert);
    else {
      inserts = inserts.filter((insert) => !cancels(change.cancel, insert));
      cancellations.push(change.cancel);
    }
  }
  await cancelAll(execute, cancellations);
  await advanceQueues(execute, await insertAll(execute, inserts));
}

function cancels(cancellation: Cancellation, insert: Insert): boolean {
  if (insert.kind === 'saga-command') return false;
  if ('id' in cancellation) return cancellation.id === insert.id;
  return (
    cancellation.scope_id === insert.scope_id &&
    cancellation.scope_type === insert.scope_type &&
    cancellation.scope_kind === insert.scope_kind &&
    (cancellation.name === insert.name || cancellation.kind === insert.kind)
  );
}

async function cancelAll(execute: Execute, all: readonly Cancellation[]): Promise<void> {
  const ids = all.flatMap((one) => ('id' in one ? one.id : []));
  const sweeps = all.filter((one) => 'scope_id' in one);
  for (const { scope_kind: kind, scope_type: type, scope_id: id } of sweeps) {
    if (kind === 'entity') await lockEntityScope(execute, { kind, type, id });
  }
  if (ids.length > 0) {
    await execute(`delete from scheduled_messages m where id = any ($1) and ${CANCELLABLE}`, [ids]);
  }
  await Promise.all([
    cancelByName(
      execute,
      sweeps.filter(({ name }) => name !== undefined),
    ),
    cancelDeadlines(
      execute,
      sweeps.filter(({ kind }) => kind !== undefined),
    ),
  ]);
}

const SWEEPS = `json_to_recordset($1) as s(scope_id text, scope_type text, scope_kind text, name text)`;

// Scope and name are one value, as in their index, so that neither is searched by itself. "offset 0"
// has each sweep look up its own rows, where a join might read the whole table.
async function cancelByName(execute: Execute, sweeps: readonly Sweep[]): Promise<void> {
  if (sweeps.length === 0) return;
  await execute(
    `delete from scheduled_messages where number = any (array(
       select number from ${SWEEPS}, lateral (
         select number from scheduled_messages m
         where ${SCOPE} || ' ' || name = s.scope_type || ' ' || s.scope_id || ' ' || s.name
           and scope_kind = s.scope_kind and ${CANCELLABLE} offset 0) found))`,
    [JSON.stringify(sweeps)],
  );
}

async function cancelDeadlines(execute: Execute, scopes: readonly ScopeColumns[]): Promise<void> {
  if (scopes.length === 0) return;
  await execute(
    `delete from scheduled_messages m using ${SWEEPS}
     where (m.scope_id, m.scope_type, m.scope_kind) = (s.scope_id, s.scope_type, s.scope_kind)
       and m.scope_id = any ($2) and m.kind = 'deadline'`,
    [JSON.stringify(scopes), scopes.map(({ scope_id }) => scope_id)],
  );
}

/** Gives the sagas whose commands have joined older ones, which another node may be removing. */
async function insertAll(execute: Execute, inserts: readonly Insert[]): Promise<string[]> {
  if (inserts.length === 0) return [];
  const senders = new Set<string | undefined>();
  const rows = inserts.map((insert) => {
    if (insert.kind !== 'saga-command' || senders.has(insert.scope_id)) return insert;
    senders.add(insert.scope_id);
    return { ...insert, first: true };
  });
  // A saga's command can be claimed at once if none is before it, and otherwise waits at infinity.
  // A message that is overdue already joins the end of its queue, where claims are reading.
  const { rows: leading } = await execute<{ scope_id: string }>(
    `with inserted as (
       insert into scheduled_messages (id, kind, name, version, payload, metadata,
         scope_kind, scope_type, scope_id, due_at, claimable_at)
       select id, kind, name, version, payload::json, metadata::json,
         scope_kind, scope_type, scope_id, due,
         case when first and (${oldestCommandOf('m.scope_id')}) is null then statement_timestamp()
           when kind = 'saga-command' then 'infinity' when held then ${HELD}
           else greatest(due, statement_timestamp()) end
       from rows from (json_to_recordset($1) as (
           id uuid, kind text, name text, version integer, payload text, metadata text,
           scope_kind text, scope_type text, scope_id text, at timestamptz, after_ms float8,
           held boolean, first boolean
         )) with ordinality m,
         coalesce(at, statement_timestamp() + after_ms * interval '1 millisecond') as due
       order by ordinality
       returning kind, scope_id, claimable_at)
     select scope_id from inserted where kind = 'saga-command' and isfinite(claimable_at)`,
    [JSON.stringify(rows)],
  );
  for (const { scope_id } of leading) senders.delete(scope_id);
  return [...senders] as string[];
}
