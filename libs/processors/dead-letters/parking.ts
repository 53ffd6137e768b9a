import { isLockTimeout, isSlowStatement, type Execute } from '#database/internal';
import type { Batch, DeadLetterOptions, Delivery } from '#event-handlers/internal';
import { causeOf, FrameworkError } from '#messaging/internal';
import type { Segment } from '#sources/internal';
import type { Judgement } from './policy.ts';
import { LetterQueue } from './queue.ts';

/** The queue of one component. */
export interface ComponentQueue {
  readonly component: string;
  readonly options: DeadLetterOptions;
  /** For each claim, the id of a sequence up to which the queue is known to have room. */
  readonly roomUpTo: WeakMap<Segment, number>;
}

/** Parks a failed delivery as the first letter of a new sequence. */
export async function parkFirst(
  { component, options: { maxSequences }, roomUpTo }: ComponentQueue,
  delivery: Delivery,
  failure: Judgement,
  { database, unit, processor, segment }: Batch,
): Promise<void> {
  const execute = database.executeIn(unit);
  const { rows } = await execute<{ id: number }>(
    `insert into dead_sequences (processor, component, sequence, size, retry_at)
     values ($1, $2, $3, 1, now() + $4 * interval '1 millisecond')
     on conflict (processor, component, sequence) do update set size = dead_sequences.size + 1
     returning id`,
    [processor, component, delivery.sequence, failure.retryInMs],
  );
  const [{ id }] = rows as [{ id: number }];
  // Each new sequence takes a new id, so the queue cannot fill faster than the ids rise. It is
  // counted again only when they have used up the room that the last count found.
  if (id > (roomUpTo.get(segment) ?? maxSequences)) {
    const count = await new LetterQueue(execute, processor).count(component, maxSequences + 1);
    if (count > maxSequences) throw full(`${component} has ${maxSequences} parked sequences.`);
    roomUpTo.set(segment, id + maxSequences - count);
  }
  await insertLetter(execute, id, delivery, failure);
}

/** Parks a delivery behind the letters of its sequence. False if there are none. */
export async function parkBehind(
  target: ComponentQueue,
  delivery: Delivery,
  batch: Batch,
): Promise<boolean> {
  const { component, options } = target;
  const { sequence } = delivery;
  const execute = batch.database.executeIn(batch.unit);
  const size =
    (await new LetterQueue(execute, batch.processor).lock(component, sequence, { wait: false })) ||
    (await lockWithRetries(component, sequence, batch));
  if (size === 0) return false;
  if (size >= options.maxLength) {
    throw full(`The sequence ${sequence} of ${component} has ${size} dead letters.`);
  }
  const { rows } = await execute<{ id: number }>(
    `update dead_sequences set size = size + 1
     where processor = $1 and component = $2 and sequence = $3 returning id`,
    [batch.processor, component, sequence],
  );
  for (const { id } of rows) await insertLetter(execute, id, delivery);
  return true;
}

// A retry of the sequence may hold its lock for longer than a statement may take, so this tries
// again. Failing the batch instead would repeat its calls to the outside.
async function lockWithRetries(component: string, sequence: string, batch: Batch): Promise<number> {
  const { database, unit, processor } = batch;
  for (;;) {
    try {
      return await unit.nest(unit.message, (own) =>
        new LetterQueue(database.executeIn(own), processor).lock(component, sequence),
      );
    } catch (error) {
      if (!isLockTimeout(error) && !isSlowStatement(error)) throw error;
    }
  }
}

async function insertLetter(
  execute: Execute,
  sequenceId: number,
  { record, replaying, unreadable }: Delivery,
  failure?: Judgement,
): Promise<void> {
  const { content } = record;
  const text = typeof content === 'string' ? content : Buffer.from(content).toString('base64');
  const letter = {
    sequence_id: sequenceId,
    position: record.position,
    type: record.name,
    tags: record.tags,
    record: JSON.stringify({ ...record, content: text }),
    replayed: replaying,
    unreadable: unreadable !== undefined,
    cause: failure && causeOf(failure.error),
    tries: failure?.tries ?? 0,
    diagnostics: JSON.stringify(failure?.diagnostics ?? {}),
  };
  const columns = Object.keys(letter);
  await execute(
    `insert into dead_letters (${columns.join()}, tried_at)
     values (${columns.map((_, index) => `$${index + 1}`).join()}, ${failure ? 'now()' : 'null'})`,
    Object.values(letter),
  );
}

function full(fact: string): FrameworkError {
  return new FrameworkError('dead-letter-queue-full', `${fact} Retry or evict some to go on.`);
}
