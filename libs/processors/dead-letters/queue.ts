import type { Execute } from '#database/internal';
import type { Component, DeadLetter } from '#event-handlers/internal';
import type { Criteria } from '#event-store';
import { causeOf } from '#messaging/internal';
import type { Judgement } from './policy.ts';
import type { UnreadableLetter } from './unreadable.ts';

interface Removed {
  readonly sequenceId: number;
  readonly replayed: boolean;
}

/** With more unreadable letters than this in the database, they are looked up by tag. */
const UNREADABLE_LISTED = 100;

// One index entry for each sequence in which a tag has letters, however many it has there.
const UNREADABLE_BY_TAG = `
  with recursive found (tag, sequence_id, position) as (
    select tag, 0::bigint, 0::bigint from unnest($3::text[]) tag
    union all
    select found.tag, next.* from found, lateral (
      select sequence_id, position from dead_letters
      where unreadable and (tags[1], sequence_id) > (found.tag, found.sequence_id) and tags[1] <= found.tag
      order by tags[1], sequence_id, position limit 1) next)
  select s.sequence, position, tag
  from found, lateral (select * from dead_sequences where id = sequence_id limit 1) s
  where s.processor = $1 and s.component = $2`;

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

  /** The names of a component's parked sequences, unless it has more than `most`. */
  async parked(component: string, most: number): Promise<string[] | undefined> {
    const { rows } = await this.#execute<{ sequence: string }>(
      `select sequence from dead_sequences where processor = $1 and component = $2
       order by sequence limit $3`,
      [this.#processor, component, most + 1],
    );
    return rows.length > most ? undefined : rows.map(({ sequence }) => sequence);
  }

  /** Those of these sequences that a component has parked. */
  async parkedAmong(component: string, sequences: readonly string[]): Promise<string[]> {
    const { rows } = await this.#execute<{ sequence: string }>(
      `select sequence from unnest($3::text[]) name, lateral (
         select sequence from dead_sequences
         where processor = $1 and component = $2 and sequence = name limit 1) s`,
      [this.#processor, component, sequences],
    );
    return rows.map(({ sequence }) => sequence);
  }

  /** How many sequences a component has parked, up to `most`. */
  async count(component: string, most: number): Promise<number> {
    const { rows } = await this.#execute<{ count: number }>(
      `select count(*) from (
         select from dead_sequences where processor = $1 and component = $2
         order by sequence limit $3) counted`,
      [this.#processor, component, most],
    );
    return rows[0]?.count ?? 0;
  }

  /** A component's letters that could not be read and have a tag, unless there may be many. */
  async unreadable(component: string): Promise<UnreadableLetter[] | undefined> {
    const { rows } = await this.#execute<UnreadableLetter & { own: boolean }>(
      `select s.sequence, position, tag, s.processor = $1 and s.component = $2 and tag is not null as own
       from (select sequence_id, position, tags[1] as tag from dead_letters where unreadable
             order by tags[1] limit ${UNREADABLE_LISTED + 1}) l,
         lateral (select * from dead_sequences where id = sequence_id limit 1) s`,
      [this.#processor, component],
    );
    return rows.length > UNREADABLE_LISTED ? undefined : rows.filter(({ own }) => own);
  }

  /** In each of a component's sequences, the earliest unreadable letter for each of these first tags. */
  async unreadableWith(component: string, tags: readonly string[]): Promise<UnreadableLetter[]> {
    const values = [this.#processor, component, [...new Set(tags)]];
    return (await this.#execute<UnreadableLetter>(UNREADABLE_BY_TAG, values)).rows;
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
