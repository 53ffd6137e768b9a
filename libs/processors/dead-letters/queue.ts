import type { Execute } from '#database';
import type { Criteria, EventRecord } from '#event-store';
import { causeOf, delayAfter, FrameworkError } from '#messaging';
import type { Delivery } from '../components/component.ts';
import type { DeadLetter, DeadSequence } from './letter.ts';
import type { DeadLetterOptions, Judgement } from './policy.ts';

interface Row extends Omit<DeadLetter, 'record'> {
  readonly sequenceId: number;
  readonly size: number;
  readonly record: EventRecord & { readonly content: string };
}

/**
 * The SQL of one processor's dead letters, on one connection. A sequence's row is its lock:
 * whoever parks, retries or removes its letters holds it first.
 */
export class LetterQueue {
  readonly #execute: Execute;
  readonly #processor: string;

  constructor(execute: Execute, processor: string) {
    this.#execute = execute;
    this.#processor = processor;
  }

  /** The names of a component's parked sequences. */
  async parked(component: string): Promise<string[]> {
    const { rows } = await this.#execute<{ sequence: string }>(
      'select sequence from dead_sequences where processor = $1 and component = $2',
      [this.#processor, component],
    );
    return rows.map(({ sequence }) => sequence);
  }

  /** Locks a sequence, if it is parked. */
  async lock(
    component: string,
    sequence: string,
  ): Promise<{ id: number; size: number } | undefined> {
    const { rows } = await this.#execute<{ id: number; size: number }>(
      `select id, size from dead_sequences
       where processor = $1 and component = $2 and sequence = $3 for update`,
      [this.#processor, component, sequence],
    );
    return rows[0];
  }

  /** Parks a delivery: as the failed first of a new sequence, or behind a locked one. */
  async park(
    component: string,
    options: DeadLetterOptions,
    { sequence, record, replaying, unreadable }: Delivery,
    reason: Judgement | { size: number },
  ): Promise<void> {
    const failed = 'action' in reason ? reason : undefined;
    if ('size' in reason && reason.size >= options.maxLength) {
      throw full(`The sequence ${sequence} of ${component} has ${reason.size} dead letters.`);
    }
    const content =
      typeof record.content === 'string'
        ? record.content
        : Buffer.from(record.content).toString('base64');
    const { rowCount } = await this.#execute(
      `with parked as (
         insert into dead_sequences (processor, component, sequence, size, retry_at)
         select $1, $2, $3, 1, now() + $4 * interval '1 millisecond'
         where $10::text is null
            or (select count(*) from dead_sequences where processor = $1 and component = $2) < $5
         on conflict (processor, component, sequence) do update set size = dead_sequences.size + 1
         returning id)
       insert into dead_letters
         (sequence_id, position, type, tags, record, cause, tries, diagnostics, replayed,
          unreadable, tried_at)
       select id, $6, $7, $8, $9, $10, $11::integer, $12, $13, $14, case when $11 > 0 then now() end
       from parked`,
      [
        ...[this.#processor, component, sequence, failed && retryDelay(options, failed.tries)],
        ...[options.maxSequences, record.position, record.name, record.tags],
        JSON.stringify({ ...record, content }),
        ...[failed && causeOf(failed.error), failed?.tries ?? 0],
        ...[JSON.stringify(failed?.diagnostics ?? {}), replaying, unreadable !== undefined],
      ],
    );
    if (rowCount === 0) throw full(`${component} has ${options.maxSequences} parked sequences.`);
  }

  /** Parked sequences with their first letters, oldest first. */
  async sequences(
    filter: { after?: number; limit?: number; id?: number; sequence?: string; due?: boolean } = {},
  ): Promise<DeadSequence[]> {
    const { after = 0, limit = 1000, id, sequence, due = false } = filter;
    const { rows } = await this.#execute<Row>(
      `select s.id as "sequenceId", s.size, s.component, s.sequence, l.*
       from dead_sequences s cross join lateral (
         select id, record, cause, tries, diagnostics, replayed, unreadable,
                parked_at as "parkedAt", tried_at as "triedAt"
         from dead_letters where sequence_id = s.id order by id limit 1) l
       where s.processor = $1 and s.id > $2 and ($4::bigint is null or s.id = $4)
         and ($5::text is null or s.sequence = $5) and (not $6 or s.retry_at <= now())
       order by s.id limit $3`,
      [this.#processor, after, limit, id, sequence, due],
    );
    return rows.map(({ sequenceId, size, record, ...letter }) => {
      const content =
        record.format === 'text' ? record.content : Buffer.from(record.content, 'base64');
      return { id: sequenceId, size, first: { ...letter, record: { ...record, content } } };
    });
  }

  /** Notes that a retry has failed, and when the next is due. */
  async requeue(letter: DeadLetter, options: DeadLetterOptions, failed: Judgement): Promise<void> {
    await this.#execute(
      `with noted as (
         update dead_letters set cause = $2, tries = $3, diagnostics = $4, tried_at = now()
         where id = $1 and $6)
       update dead_sequences set retry_at = now() + $5 * interval '1 millisecond'
       where id = (select sequence_id from dead_letters where id = $1)`,
      [
        ...[letter.id, causeOf(failed.error), failed.tries, JSON.stringify(failed.diagnostics)],
        ...[retryDelay(options, failed.tries), failed.action !== 'ignore'],
      ],
    );
  }

  /** Removes one letter. False if there is no such letter. */
  async remove(id: number): Promise<boolean> {
    const ofLetter = 'id = (select sequence_id from dead_letters where id = $2)';
    return (await this.#removeWhere(ofLetter, [id], 'l.id = $2', [id])) > 0;
  }

  /** Removes these components' letters after a position: all, or those that match. */
  async removeAfter(
    components: readonly string[] | 'all',
    position: number,
    criteria: Criteria,
  ): Promise<void> {
    await this.#removeWhere(
      '($2::text[] is null or component = any ($2))',
      [components === 'all' ? null : components],
      `l.position > $2 and exists (
         select from json_to_recordset($3) as c(types text[], tags text[])
         where (c.types = '{}' or l.type = any (c.types)) and l.tags @> c.tags)`,
      [position, JSON.stringify(criteria)],
    );
  }

  async #removeWhere(
    sequences: string,
    sequenceValues: unknown[],
    letters: string,
    letterValues: unknown[],
  ): Promise<number> {
    const { rows: locked } = await this.#execute<{ id: number }>(
      `select id from dead_sequences where processor = $1 and ${sequences} order by id for update`,
      [this.#processor, ...sequenceValues],
    );
    const ids = locked.map(({ id }) => id);
    const { rowCount } = await this.#execute(
      `with removed as (
         delete from dead_letters l where sequence_id = any ($1) and ${letters} returning sequence_id)
       update dead_sequences s set size = size - r.letters
       from (select sequence_id, count(*) as letters from removed group by 1) r
       where s.id = r.sequence_id`,
      [ids, ...letterValues],
    );
    await this.#execute('delete from dead_sequences where id = any ($1) and size = 0', [ids]);
    return rowCount ?? 0;
  }
}

function retryDelay({ autoRetry, tries: before }: DeadLetterOptions, tries: number): number | null {
  if (!autoRetry || tries >= (autoRetry.maxTries ?? Infinity)) return null;
  return delayAfter(tries - before + 1, autoRetry);
}

function full(fact: string): FrameworkError {
  return new FrameworkError('dead-letter-queue-full', `${fact} Retry or evict some to go on.`);
}
