import { kyselyOver, type Execute } from '#database/internal';
import { SubjectErased } from '#messaging/internal';
import type { Deployment } from '#releases/internal';
import type { Processor } from '../processor.ts';
import { NEXT } from '../rebuilds/stored-processor.ts';
import { eventWorkOf } from '../releases/outline.ts';

interface Stored {
  readonly name: string;
  readonly isBehind: boolean;
  readonly isParked: boolean;
}

/**
 * The stored processors that clean up after erasures, and have yet to do so for the one at a position.
 * Those of other releases count too, since their tables are still there.
 */
export async function processorsBehind(
  execute: Execute,
  deployment: Deployment,
  position: number,
): Promise<string[]> {
  // One statement, so that a letter cannot be parked between the two questions.
  const { rows } = await execute<Stored>(
    `select name,
       coalesce((select min(position) from segments where processor = name) < $1, false) as "isBehind",
       exists (select from dead_sequences s, lateral (
         select from dead_letters where sequence_id = s.id and position = $1 and type = $2 limit 1) l
         where s.processor = name) as "isParked"
     from processors where coalesce(emptied_at, 0) < $1 order by name`,
    [position, SubjectErased.name],
  );
  return rows.flatMap(({ name, isBehind, isParked }) => {
    const definitions = deployment.all('processor', name.replace(NEXT, ''));
    if (!definitions.flatMap(eventWorkOf).some((work) => work.name === SubjectErased.name))
      return [];
    if (isParked) return `the processor ${name}, whose dead letters hold the erasure up`;
    if (!isBehind) return [];
    if (deployment.hasProcessor(name.replace(NEXT, ''))) return `the processor ${name}`;
    return `the processor ${name}, which no node runs; if its table is of an earlier shape, that is dropped after an hour`;
  });
}

/** If a processor has only projections and their tables are empty, no erasure up to `head` leaves it anything to clean. */
export async function noteEmptied(
  { name, components }: Processor,
  head: number,
  execute: Execute,
): Promise<void> {
  if (!components.some(({ interest }) => interest.types.has(SubjectErased.name))) return;
  for (const { storage } of components) {
    if (!(await storage?.live.isEmpty(kyselyOver(execute)))) return;
  }
  await execute('update processors set emptied_at = $2 where name = $1', [name, head]);
}
