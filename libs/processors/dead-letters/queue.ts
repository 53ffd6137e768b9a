import type { Execute } from '#database/internal';
import type { Criteria, EventRecord } from '#event-store';
import { causeOf } from '#messaging/internal';
import type { Component } from '../components/component.ts';
import type { DeadLetter, DeadSequence } from './letter.ts';
import type { Judgement } from './policy.ts';
import type { UnreadableLetter } from './unreadable.ts';

/** Which parked sequences to list. */
export interface SequenceFilter {
  /** Only those of this name, in whichever component. */
  readonly sequence?: string;
  /** Only those whose automatic retry is due. */
  readonly due?: boolean;
}

/** Parked sequences, and the `after` of the next page. That is null if there is none. */
export interface SequencePage {
  readonly items: DeadSequence[];
  readonly next: number | null;
}

interface Row extends Omit<DeadLetter, 'record'> {
  readonly sequenceId: number;
  readonly size: number;
  readonly record: EventRecord & { readonly content: string };
}

interface Gone {
  readonly sequenceId: null;
}

interface Removed {
  readonly sequenceId: number;
  readonly replayed: boolean;
}

/** A page ends with the letter that brings it to this size. */
const PAGE_BYTES = 4 * 1024 * 1024;
const IDS_PER_READ = 100;
/** A status counts the letters of this many sequences, and takes the age from this many: the oldest. */
const SEQUENCES_COUNTED = 10_000;
const SEQUENCES_AGED = 100;
/** With more unreadable letters than this in the database, they are looked up by tag. */
const UNREADABLE_LISTED = 100;

/**
 * SQL for the oldest parked sequences of the processor `$1`. With `processor = $1` the planner could
 * take the order from the primary key, and walk past all that other processors have parked.
 */
export const oldestSequences = (limit: number | string, after = '0'): string => `
  select id, component, size from dead_sequences
  where (processor, id) > ($1, ${after}) and processor <= $1 order by processor, id limit ${limit}`;

/** SQL for a sequence's first letter. By position: a replay can park one before those that a reset kept. */
export const firstLetter = (columns: string, sequenceId: string): string =>
  `select ${columns} from dead_letters where sequence_id = ${sequenceId} order by position, id limit 1`;

const LETTER = `id, record, cause, tries, diagnostics, replayed, unreadable,
  parked_at as "parkedAt", tried_at as "triedAt"`;
const LETTER_BYTES = 'octet_length(record::text) + octet_length(diagnostics::text)';

// A row at a time, since measuring a letter means reading it: those past the page's end stay unread.
const FIRST_LETTERS = `
  with recursive page (n, bytes) as (
    select 0, 0
    union all
    select n + 1, bytes + coalesce((${firstLetter(LETTER_BYTES, '($1::bigint[])[n + 1]')}), 0)
    from page where n < cardinality($1) and bytes < ${PAGE_BYTES})
  select found.* from page left join lateral (
    select s.id as "sequenceId", s.size, s.component, s.sequence, l.*
    from (select * from dead_sequences where id = $1[n] limit 1) s,
      lateral (${firstLetter(LETTER, 's.id')}) l
    where s.processor = $2 and (not $3 or s.retry_at <= now()) limit 1) found on true
  where n > 0 order by n`;

// The index has the component before the name, so this steps from one component to the next.
const NAMED = `
  with recursive components (component) as (
    (select component from dead_sequences where processor = $1 order by component limit 1)
    union all
    select next.* from components c, lateral (
      select component from dead_sequences
      where processor = $1 and component > c.component order by component limit 1) next)
  select id from components c, lateral (
    select id from dead_sequences
    where processor = $1 and component = c.component and sequence = $2 limit 1) s
  order by id`;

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

  /** How many letters are parked, and the age of the oldest. In a long queue both are lower bounds. */
  async summary(): Promise<{ letters: number; seconds: number }> {
    const { rows } = await this.#execute<{ letters: number | null; seconds: number | null }>(
      `select (select sum(size) from (${oldestSequences(SEQUENCES_COUNTED)}) s) as letters,
              (select date_part('epoch', now() - min((${firstLetter('parked_at', 's.id')})))
               from (${oldestSequences(SEQUENCES_AGED)}) s) as seconds`,
      [this.#processor],
    );
    return { letters: rows[0]?.letters ?? 0, seconds: rows[0]?.seconds ?? 0 };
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

  /** Parked sequences with their first letters, oldest first. Large letters end a page early. */
  async page({
    after = 0,
    limit = 1000,
  }: {
    after?: number;
    limit?: number;
  }): Promise<SequencePage> {
    const ids = await this.#ids(oldestSequences('$3', '$2'), after, limit);
    const { items, reached } = await this.#withFirstLetters(ids);
    const more = ids.length === limit || reached < ids.length;
    return { items, next: more ? (ids[reached - 1] ?? null) : null };
  }

  /** Every sequence that the filter lets through, with a page in memory at a time. */
  async *sequences(filter: SequenceFilter): AsyncGenerator<DeadSequence> {
    for await (const ids of this.#idPages(filter)) {
      while (ids.length > 0) {
        const { items, reached } = await this.#withFirstLetters(ids, filter.due);
        yield* items;
        ids.splice(0, reached);
      }
    }
  }

  /** The first letter of a sequence. With `due`, only if its automatic retry is due. */
  async first(sequenceId: number, due: boolean): Promise<DeadLetter | undefined> {
    return (await this.#withFirstLetters([sequenceId], due)).items[0]?.first;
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

  async *#idPages({ sequence, due }: SequenceFilter): AsyncGenerator<number[]> {
    if (sequence !== undefined) yield await this.#ids(NAMED, sequence);
    else yield* due ? this.#duePages() : this.#allPages();
  }

  async *#allPages(): AsyncGenerator<number[]> {
    for (let last: number | undefined = 0; last !== undefined;) {
      const ids = await this.#ids(oldestSequences(IDS_PER_READ, '$2'), last);
      last = ids[IDS_PER_READ - 1];
      yield ids;
    }
  }

  // Only what was due at the start, or letters that fail again would keep it going for ever. The
  // times travel as text, because a Date would lose their microseconds.
  async *#duePages(): AsyncGenerator<number[]> {
    type Due = { readonly id: number; readonly at: string; readonly until: string | null };
    for (let last: Due | undefined = { id: 0, at: '-infinity', until: null }; last;) {
      const { rows }: { rows: Due[] } = await this.#execute<Due>(
        `select id, retry_at::text as at, coalesce($4, now())::text as until from dead_sequences
         where processor = $1 and (retry_at, id) > ($2, $3) and retry_at <= coalesce($4, now())
         order by retry_at, id limit ${IDS_PER_READ}`,
        [this.#processor, last.at, last.id, last.until],
      );
      last = rows[IDS_PER_READ - 1];
      yield rows.map(({ id }) => id);
    }
  }

  async #ids(statement: string, ...values: unknown[]): Promise<number[]> {
    const { rows } = await this.#execute<{ id: number }>(statement, [this.#processor, ...values]);
    return rows.map(({ id }) => id);
  }

  /** `reached` is how many of the ids there was room for. Some of those may have gone meanwhile. */
  async #withFirstLetters(ids: readonly number[], due = false) {
    const { rows } = await this.#execute<Row | Gone>(FIRST_LETTERS, [ids, this.#processor, due]);
    const items = rows
      .filter((row) => row.sequenceId !== null)
      .map(({ sequenceId, size, record, ...letter }): DeadSequence => {
        const content =
          record.format === 'text' ? record.content : Buffer.from(record.content, 'base64');
        return { id: sequenceId, size, first: { ...letter, record: { ...record, content } } };
      });
    return { items, reached: rows.length };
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
