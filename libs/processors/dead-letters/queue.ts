import type { Execute } from '#database/internal';
import type { Criteria, EventRecord } from '#event-store';
import { causeOf } from '#messaging/internal';
import type { Component } from '../components/component.ts';
import type { DeadLetter, DeadSequence } from './letter.ts';
import type { Judgement } from './policy.ts';
import type { UnreadableLetter } from './unreadable.ts';

/** Which parked sequences to list. */
export interface SequenceFilter {
  /** Exclusive, by a sequence's id. */
  readonly after?: number;
  readonly limit?: number;
  readonly id?: number;
  readonly sequence?: string;
  /** Only those whose automatic retry is due. */
  readonly due?: boolean;
}

interface Row extends Omit<DeadLetter, 'record'> {
  readonly sequenceId: number;
  readonly size: number;
  readonly record: EventRecord & { readonly content: string };
}

interface Removed {
  readonly sequenceId: number;
  readonly replayed: boolean;
}

const RETURNING_REMOVED = 'returning l.sequence_id as "sequenceId", l.replayed';

/**
 * The SQL of one processor's parked sequences, on one connection. A sequence's row is its lock:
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

  /** A component's letters that could not be read, as far as they have a tag. */
  async unreadable(component: string): Promise<UnreadableLetter[]> {
    const { rows } = await this.#execute<UnreadableLetter>(
      `select s.sequence, min(l.position) as position, l.tags[1] as tag
       from dead_letters l join dead_sequences s on s.id = l.sequence_id
       where l.unreadable and s.processor = $1 and s.component = $2 and l.tags <> '{}'
       group by 1, 3`,
      [this.#processor, component],
    );
    return rows;
  }

  /** Locks a sequence, and counts its letters: 0 if it is not parked, or busy and not waited for. */
  async lock(component: string, sequence: string, { wait = true } = {}): Promise<number> {
    const { rows } = await this.#execute<{ size: number }>(
      `select size from dead_sequences
       where processor = $1 and component = $2 and sequence = $3
       for update ${wait ? '' : 'skip locked'}`,
      [this.#processor, component, sequence],
    );
    return rows[0]?.size ?? 0;
  }

  /** Parked sequences with their first letters, oldest first. */
  async sequences(filter: SequenceFilter = {}): Promise<DeadSequence[]> {
    const { after = 0, limit = 1000, id, sequence, due = false } = filter;
    // By position, because a replay can park an event in front of the letters that a reset kept.
    const { rows } = await this.#execute<Row>(
      `select s.id as "sequenceId", s.size, s.component, s.sequence, l.*
       from dead_sequences s cross join lateral (
         select id, record, cause, tries, diagnostics, replayed, unreadable,
                parked_at as "parkedAt", tried_at as "triedAt"
         from dead_letters where sequence_id = s.id order by position, id limit 1) l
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

  /** Sets when the next automatic retry of a locked sequence is due. Null is never. */
  async postpone(sequenceId: number, retryInMs: number | null): Promise<void> {
    await this.#execute(
      `update dead_sequences set retry_at = now() + $2 * interval '1 millisecond' where id = $1`,
      [sequenceId, retryInMs],
    );
  }

  /** Notes that the retry of a locked sequence has failed, and when the next is due. */
  async requeue(sequenceId: number, letter: DeadLetter, failure: Judgement): Promise<void> {
    await this.postpone(sequenceId, failure.retryInMs);
    if (failure.action === 'ignore') return;
    await this.#execute(
      `update dead_letters set cause = $2, tries = $3, diagnostics = $4, tried_at = now()
       where id = $1`,
      [letter.id, causeOf(failure.error), failure.tries, JSON.stringify(failure.diagnostics)],
    );
  }

  /** Removes one letter. False if there is no such letter. */
  async remove(id: number): Promise<boolean> {
    const { rowCount } = await this.#execute(
      `select from dead_sequences
       where processor = $1 and id = (select sequence_id from dead_letters where id = $2) for update`,
      [this.#processor, id],
    );
    if (rowCount === 0) return false;
    const { rows } = await this.#execute<Removed>(
      `delete from dead_letters l where id = $1 ${RETURNING_REMOVED}`,
      [id],
    );
    await this.#shrink(rows);
    return rows.length > 0;
  }

  /** Removes every letter, and says in how many sequences they were. */
  async clear(): Promise<number> {
    const all = 'delete from dead_sequences where processor = $1';
    return (await this.#execute(all, [this.#processor])).rowCount ?? 0;
  }

  /**
   * Removes the letters that a replay will bring to a component again, and says how many of them
   * were parked when they were new.
   */
  async removeReplayed(component: Component, after: number, criteria: Criteria): Promise<number> {
    const { name, replaysWholeSequences = false } = component;
    await this.#execute(
      'select from dead_sequences where processor = $1 and component = $2 order by id for update',
      [this.#processor, name],
    );
    const matches = replaysWholeSequences
      ? `c.types = '{}' and c.tags <@ array[s.sequence]`
      : `(c.types = '{}' or l.type = any (c.types)) and c.tags <@ l.tags`;
    const { rows } = await this.#execute<Removed>(
      `delete from dead_letters l using dead_sequences s
       where s.id = l.sequence_id and s.processor = $1 and s.component = $2 and l.position > $3
         and exists (select from json_to_recordset($4) as c(types text[], tags text[])
                     where ${matches})
       ${RETURNING_REMOVED}`,
      [this.#processor, name, after, JSON.stringify(criteria)],
    );
    await this.#shrink(rows);
    return rows.filter(({ replayed }) => !replayed).length;
  }

  // A sequence goes with its last letter.
  async #shrink(removed: readonly Removed[]): Promise<void> {
    const ids = removed.map(({ sequenceId }) => sequenceId);
    await this.#execute(
      `update dead_sequences s set size = size - gone.letters
       from (select id, count(*) as letters from unnest($1::bigint[]) id group by id) gone
       where s.id = gone.id`,
      [ids],
    );
    await this.#execute('delete from dead_sequences where id = any ($1) and size = 0', [ids]);
  }
}
