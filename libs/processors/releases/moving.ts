import type { Execute } from '#database/internal';
import { refused } from '#messaging/internal';
import { type Deployment, type Releases } from '#releases/internal';
import { revokeClaims, type TokenStore } from '../claims/token-store.ts';
import { deleteProcessor, NEXT } from '../rebuilds/stored-processor.ts';
import { renamedDefinition } from './outline.ts';
import { awaitedAfter, canSucceed, definitionsInCharge } from './succession.ts';
import { moveTerms } from './terms.ts';

/** What moving a processor takes. */
export interface MovingParts {
  readonly tokens: TokenStore;
  readonly releases: Releases;
}

/** Gives a processor's place in the log, its dead letters and its past to one that has handled nothing yet. */
export async function renameProcessor(
  execute: Execute,
  deployment: Deployment,
  { tokens, releases }: MovingParts,
  name: string,
  to: string,
): Promise<void> {
  const [target] = deployment.live('processor', to);
  if (!target) throw refused(`No live node defines a processor ${to}.`);
  const derived = await execute(
    'select from processors where name = $1 and projection is not null',
    [to],
  );
  if (derived.rowCount)
    throw refused(`${to} fills a derived table, which needs the whole log. Retire ${name}.`);
  await deleteProcessor(execute, name + NEXT);
  const { rows } = await execute<{ position: number; started_after: number | null }>(
    `select position, started_after from segments join processors on name = processor
     where name = $1 for update`,
    [to],
  );
  if (rows.some(({ position, started_after }) => position !== started_after)) {
    throw refused(
      `${to} has handled events, which it would handle again. Keep it out of PROCESSORS until the move, or retire ${name}.`,
    );
  }
  const outgoing = deployment.get((await definitionsInCharge(execute)).get(name) ?? null);
  if (!canSucceed(outgoing, target, await tokens.segments([name], execute))) {
    throw refused(
      `${to} has other sequencing than ${name}, whose segments are not level. Change one thing at a time.`,
    );
  }
  await execute('delete from segments where processor = $1', [to]);
  await execute(
    `update processors target set started_after = old.started_after, history_until = old.history_until,
       emptied_at = old.emptied_at, paused = old.paused, moved_to = null
     from processors old where old.name = $1 and target.name = $2`,
    [name, to],
  );
  await revokeClaims(execute, name);
  await execute('update segments set processor = $2 where processor = $1', [name, to]);
  await execute('update dead_sequences set processor = $2 where processor = $1', [name, to]);
  // A component that is listed by itself has its processor's name.
  const component = target.takes.includes(to) && !target.takes.includes(name) ? name : undefined;
  if (component) await renameComponent(execute, to, component, to);
  // Definitions are found and compared by name, so each earlier one is recorded under the new name too.
  const copies = new Map<string, string>();
  const all = deployment.all('processor', to);
  for (const one of deployment.all('processor', name)) {
    const copy = await releases.recordCopy(execute, one, renamedDefinition(one, to, component));
    copies.set(one.fingerprint, copy.fingerprint);
    if (!deployment.get(copy.fingerprint)) all.push(copy);
  }
  await moveTerms(execute, name, to, copies);
  const before = await execute<{ fingerprint: string }>(
    'select unnest(awaited) as fingerprint from processors where name in ($1, $2)',
    [name, to],
  );
  const awaited = before.rows.map(({ fingerprint }) => copies.get(fingerprint) ?? fingerprint);
  await execute('update processors set definition = $2, awaited = $3 where name = $1', [
    to,
    outgoing && copies.get(outgoing.fingerprint),
    awaitedAfter(outgoing, target, awaited, all),
  ]);
  // A rollback then finds the old name paused, where it would have handled the whole log again.
  await execute('update processors set moved_to = $2, definition = null where name = $1', [
    name,
    to,
  ]);
}

/** Gives a component's dead letters to another of the same processor. */
export async function renameComponent(
  execute: Execute,
  processor: string,
  name: string,
  to: string,
): Promise<void> {
  // A segment's owner reads the names of its parked sequences once, when it claims the segment.
  await revokeClaims(execute, processor);
  const { rows } = await execute<{ sequence: string }>(
    `select sequence from dead_sequences where processor = $1 and component in ($2, $3)
     group by sequence having count(*) > 1 limit 1`,
    [processor, name, to],
  );
  if (rows[0])
    throw refused(`${to} has parked ${rows[0].sequence} too. Retry or evict that first.`);
  await execute(
    'update dead_sequences set component = $3 where processor = $1 and component = $2',
    [processor, name, to],
  );
}
