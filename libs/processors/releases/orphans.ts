import { counted, groupsIn, sizeOf, type Execute } from '#database/internal';
import type { EventStore } from '#event-store';
import { refused } from '#messaging/internal';
import type { Deployment, OrphanPart, Releases } from '#releases/internal';
import { firstLetter, oldestSequences } from '../dead-letters/listing.ts';
import { deleteProcessor, KEPT_FOR, NEXT } from '../rebuilds/stored-processor.ts';
import { renameComponent, renameProcessor, type MovingParts } from './moving.ts';
import {
  eventWork,
  eventWorkOf,
  isResequenced,
  refoldedEvents,
  type EventWork,
} from './outline.ts';
import { WAITS_FOR_RELEASE } from './succession.ts';
import { mergeTerms, termsOfAll } from './terms.ts';

const QUEUES = { processor: 'processor', component: 'component' };
/** So many of a processor's parked sequences are checked for a letter that has lost its handler. */
const SEQUENCES_CHECKED = 1000;

interface StoredProcessor {
  readonly name: string;
  readonly position: number | null;
  /** These three are null unless it fills a derived table. */
  readonly projection: string | null;
  readonly table: string | null;
  readonly isRecent: boolean | null;
}

/** Tokens and dead letters of processors and components that no live node defines. */
export async function undefinedProcessors(
  moving: MovingParts,
  deployment: Deployment,
  execute: Execute,
): Promise<OrphanPart[]> {
  const parts: OrphanPart[] = [];
  // By way of JSON, because verify also reads databases that have no such column yet.
  const { rows } = await execute<StoredProcessor>(
    `select name, (select min(position) from segments where processor = name) as position,
       columns ->> 'projection' as projection, columns -> 'tables' ->> 0 as "table",
       (columns ->> 'used_at')::timestamptz > now() - 2 * ${KEPT_FOR} as "isRecent"
     from processors p, to_json(p) columns
     where columns ->> 'moved_to' is null or exists (select from segments where processor = name)
     order by name`,
  );
  // A table of another shape is dropped by itself in time, and a rebuild goes with its processor.
  const isLookedAfter = ({ name, position, projection, isRecent }: StoredProcessor) =>
    name.endsWith(NEXT) ||
    (isRecent === true &&
      (position === null || deployment.processorsWith(projection ?? '').length > 0));
  const lookedAfter = rows.filter(isLookedAfter).map(({ name }) => name);
  for (const { name, position, table } of rows) {
    if (deployment.hasProcessor(name) || lookedAfter.includes(name)) continue;
    const dropping = table ? ` Retiring it drops the table ${table}.` : '';
    parts.push({
      kind: 'processor',
      name,
      description: `The processor stands at position ${position ?? 0}.${dropping}`,
      retire: () => deleteProcessor(execute, name),
      move: table ? undefined : (to) => renameProcessor(execute, deployment, moving, name, to),
    });
  }
  for (const queue of await groupsIn<typeof QUEUES>(execute, 'dead_sequences', QUEUES)) {
    const { processor, component } = queue;
    const has = (name: string) =>
      deployment.live('processor', processor).some(({ takes }) => takes.includes(name)) ||
      deployment.live('component', `${processor}:${name}`).length > 0;
    const mayHaveIt = deployment.runnersOf(processor).some(({ definitions }) => !definitions);
    if (has(component) || mayHaveIt || lookedAfter.includes(processor)) continue;
    const sequences = counted(await sizeOf(execute, 'dead_sequences', QUEUES, queue), 'sequence');
    const description = `The component ${component} has dead letters in ${sequences}.`;
    if (!deployment.hasProcessor(processor)) {
      // They go, or move, with their processor.
      const done = () => Promise.resolve();
      parts.push({ kind: 'processor', name: processor, description, retire: done, move: done });
      continue;
    }
    const ofQueue = 'where processor = $1 and component = $2';
    parts.push({
      kind: 'component',
      name: `${processor}:${component}`,
      description,
      retire: () => execute(`delete from dead_sequences ${ofQueue}`, [processor, component]),
      async move(to) {
        if (!has(to)) throw refused(`No live node has a component ${to} in ${processor}.`);
        await renameComponent(execute, processor, component, to);
      },
    });
  }
  return parts;
}

/** Processors whose segments or dead letters wait for a definition that no node runs. */
export async function waitingProcessors(
  releases: Releases,
  deployment: Deployment,
  execute: Execute,
): Promise<OrphanPart[]> {
  const { rows } = await execute<{ name: string; definition: string | null; error: string | null }>(
    `select name, definition,
       (select min(error) from segments where processor = name and starts_with(error, $1)) as error
     from processors order by name`,
    [WAITS_FOR_RELEASE],
  );
  const parts: OrphanPart[] = [];
  for (const { name, definition, error } of rows) {
    const live = deployment.live('processor', name);
    if (live.length === 0) continue;
    const gone = deployment
      .all('processor', name)
      .filter((one) => !one.retired && !live.includes(one));
    async function retire(): Promise<void> {
      if (gone.length === 0)
        throw refused(`What ${name} waits for is on a live node. Let that run it, or stop it.`);
      for (const one of gone) await releases.retire(execute, one);
    }
    const [inCharge, preferred] = [deployment.get(definition), deployment.preferred(name)];
    const isHandingOver =
      inCharge && preferred && inCharge !== preferred && !isResequenced(inCharge, preferred);
    if (error && !isHandingOver) {
      parts.push({
        kind: 'definition',
        name,
        description: error.slice(WAITS_FOR_RELEASE.length).trim(),
        retire,
      });
    }
    const isLost = (work: string) => !live.some(({ takes }) => takes.includes(work));
    const lost = gone.flatMap(({ takes }) => takes.filter(isLost));
    const types = gone
      .flatMap(eventWorkOf)
      .flatMap((one) => (isLost(eventWork(one)) ? one.name : []));
    const letters = types.length > 0 ? await firstLetters(execute, name, types) : [];
    const letter = letters.find((one) => !isLost(one.component) && lost.includes(eventWork(one)));
    if (!letter) continue;
    const description = `${letter.component} has a dead letter of ${letter.name}, and no handler for that any more.`;
    parts.push({ kind: 'definition', name, description, retire });
  }
  return parts;
}

/** Which versions of these events are first in a processor's oldest parked sequences. */
// The record is read as text, because Postgres's JSON operators refuse one that holds a \u0000.
async function firstLetters(
  execute: Execute,
  processor: string,
  types: readonly string[],
): Promise<EventWork[]> {
  const { rows } = await execute<EventWork>(
    `select distinct component, type as name, substring(record::text from '"version":(\\d+)')::integer as version
     from (${oldestSequences(SEQUENCES_CHECKED)}) s, lateral (${firstLetter('type, record', 's.id')}) l
     where type = any ($2)`,
    [processor, types],
  );
  return rows;
}

/** Projections with rows that an earlier or a later definition has folded otherwise than today's. */
export async function outdatedRows(
  { index }: EventStore,
  deployment: Deployment,
  execute: Execute,
): Promise<OrphanPart[]> {
  const parts = new Map<string, OrphanPart>();
  for (const { processor: name, definition, after, upTo } of await termsOfAll(execute)) {
    const before = deployment.get(definition);
    const today = deployment.preferred(name);
    if (!before || !today || parts.has(name)) continue;
    const event = await index.firstOfTypes(refoldedEvents(before, today), after, upTo, execute);
    if (!event) continue;
    parts.set(name, {
      kind: 'rows',
      name,
      description: `Its rows are from other code than today’s, which folds ${event.name} differently, as at position ${event.position}. Rebuild or reset it; retiring accepts them as they are.`,
      retire: () => mergeTerms(execute, name),
    });
  }
  return [...parts.values()];
}
