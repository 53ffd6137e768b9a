import type { Execute } from '#database/internal';
import type { EventStore } from '#event-store';
import { cannot, counted, groupsIn, sizeOf } from '#releases/internal';
import type { Deployment, OrphanPart, Releases } from '#releases/internal';
import { refoldedEvents } from './outline.ts';
import { WAITS_FOR_RELEASE } from './succession.ts';
import { mergeTerms, termsOfAll } from './terms.ts';

const QUEUES = { processor: 'processor', component: 'component' };

/** Tokens and dead letters of processors and components that no live node defines. */
export async function undefinedProcessors(
  deployment: Deployment,
  execute: Execute,
): Promise<OrphanPart[]> {
  const parts: OrphanPart[] = [];
  const { rows } = await execute<{ name: string; position: number | null }>(
    `select name, (select min(position) from segments where processor = name) as position
     from processors order by name`,
  );
  for (const { name, position } of rows.filter(({ name }) => !deployment.hasProcessor(name))) {
    parts.push({
      kind: 'processor',
      name,
      description: `The processor stands at position ${position ?? 0}.`,
      retire: () => deleteProcessor(execute, name),
      move: (to) => renameProcessor(execute, deployment, name, to),
    });
  }
  for (const queue of await groupsIn<typeof QUEUES>(execute, 'dead_sequences', QUEUES)) {
    const { processor, component } = queue;
    const has = (name: string) =>
      deployment.live('processor', processor).some(({ takes }) => takes.includes(name));
    const mayHaveIt = deployment.runnersOf(processor).some(({ definitions }) => !definitions);
    if (has(component) || mayHaveIt) continue;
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
        if (!has(to)) throw cannot(`No live node has a component ${to} in ${processor}.`);
        await renameComponent(execute, processor, component, to);
      },
    });
  }
  return parts;
}

/** Processors whose segments wait for a definition that no node runs. */
export async function waitingProcessors(
  releases: Releases,
  deployment: Deployment,
  execute: Execute,
): Promise<OrphanPart[]> {
  const { rows } = await execute<{ name: string; error: string }>(
    `select processor as name, min(error) as error from segments where starts_with(error, $1)
     group by 1 order by 1`,
    [WAITS_FOR_RELEASE],
  );
  return rows.flatMap(({ name, error }): OrphanPart | [] => {
    const live = deployment.live('processor', name);
    const gone = deployment
      .all('processor', name)
      .filter((one) => !one.retired && !live.includes(one));
    if (live.length === 0 || gone.length === 0) return [];
    return {
      kind: 'definition',
      name,
      description: error.slice(WAITS_FOR_RELEASE.length).trim(),
      async retire() {
        for (const definition of gone) await releases.retire(execute, definition);
      },
    };
  });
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
      description: `Its rows are from other code than today’s, which folds ${event.name} differently, as at position ${event.position}. Reset it to rebuild them; retiring accepts them as they are.`,
      retire: () => mergeTerms(execute, name),
    });
  }
  return [...parts.values()];
}

// Its segments and dead letters go with it.
async function deleteProcessor(execute: Execute, name: string): Promise<void> {
  await execute('delete from myelin_processor_terms where processor = $1', [name]);
  await execute('delete from processors where name = $1', [name]);
}

async function renameProcessor(execute: Execute, deployment: Deployment, name: string, to: string) {
  const [target] = deployment.live('processor', to);
  if (!target) throw cannot(`No live node defines a processor ${to}.`);
  const { rows } = await execute<{ position: number; started_after: number | null }>(
    `select position, started_after from segments join processors on name = processor
     where name = $1 for update`,
    [to],
  );
  if (rows.some(({ position, started_after }) => position !== started_after)) {
    throw cannot(
      `${to} has handled events, which it would handle again. Keep it out of PROCESSORS until the move, or retire ${name}.`,
    );
  }
  await execute('delete from segments where processor = $1', [to]);
  await execute(
    `update processors target set started_after = old.started_after, history_until = old.history_until
     from processors old where old.name = $1 and target.name = $2`,
    [name, to],
  );
  await execute(
    `update segments set processor = $2, owner = null, epoch = nextval('epochs') where processor = $1`,
    [name, to],
  );
  await execute('update dead_sequences set processor = $2 where processor = $1', [name, to]);
  // A component that is listed by itself has its processor's name.
  if (target.takes.includes(to) && !target.takes.includes(name)) {
    await renameComponent(execute, to, name, to);
  }
  await deleteProcessor(execute, name);
}

async function renameComponent(execute: Execute, processor: string, name: string, to: string) {
  // A segment's owner reads the names of its parked sequences once, when it claims the segment.
  await execute(
    `update segments set owner = null, epoch = nextval('epochs') where processor = $1`,
    [processor],
  );
  const { rows } = await execute<{ sequence: string }>(
    `select sequence from dead_sequences where processor = $1 and component in ($2, $3)
     group by sequence having count(*) > 1 limit 1`,
    [processor, name, to],
  );
  if (rows[0]) throw cannot(`${to} has parked ${rows[0].sequence} too. Retry or evict that first.`);
  await execute(
    'update dead_sequences set component = $3 where processor = $1 and component = $2',
    [processor, name, to],
  );
}
