// An erasure counts as complete once each processor is past it. These keep one from getting past it undone.
import type { Execute } from '#database/internal';
import { readPage } from '#event-store/internal';
import { refused, SubjectErased } from '#messaging/internal';
import type { Processor } from '../processor.ts';

/** Throws if a processor that cleans up would skip an erasure by moving ahead. */
export async function refuseSkipping(
  { name, components }: Processor,
  stretch: { readonly after: number; readonly upTo: number },
  execute: Execute,
): Promise<void> {
  const types = [SubjectErased.name];
  const cleans = components.some(({ interest }) => interest.types.has(SubjectErased.name));
  if (!cleans || stretch.after >= stretch.upTo) return;
  const { rows } = await readPage(execute, {
    criteria: [{ types, tags: [] }],
    ...stretch,
    limit: 1,
  });
  if (rows[0])
    throw refused(
      `${name} would skip the erasure at position ${rows[0].position}, and keep its data.`,
    );
}

/** Throws if a processor has an erasure parked: as this letter, or else as any. */
export async function refuseDropping(
  processor: string,
  execute: Execute,
  letter?: number,
): Promise<void> {
  const { rowCount } = await execute(
    `select from dead_sequences s join dead_letters l on l.sequence_id = s.id
     where processor = $1 and type = $2 and l.id = coalesce($3, l.id) limit 1`,
    [processor, SubjectErased.name, letter],
  );
  if (rowCount === 1)
    throw refused(
      `A dead letter of ${processor} is an erasure, which cannot be dropped. Mend its cause, and retry it.`,
    );
}
