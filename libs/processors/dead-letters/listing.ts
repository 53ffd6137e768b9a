import { pagesAfter, type Execute, type Page } from '#database/internal';
import type { DeadLetter, DeadSequence } from '#event-handlers/internal';
import type { EventRecord } from '#event-store';

/** Which parked sequences to list. */
export interface SequenceFilter {
  /** Only those of this name, in whichever component. */
  readonly sequence?: string;
  /** Only those whose automatic retry is due. */
  readonly due?: boolean;
}

interface Row extends Omit<DeadLetter, 'record'> {
  readonly sequenceId: number;
  readonly size: number;
  readonly record: EventRecord & { readonly content: string };
}

interface Gone {
  readonly sequenceId: null;
}

/** A page ends with the letter that brings it to this size. */
const PAGE_BYTES = 4 * 1024 * 1024;
const IDS_PER_READ = 100;
/** A status counts the letters of this many sequences, and takes the age from this many: the oldest. */
const SEQUENCES_COUNTED = 10_000;
const SEQUENCES_AGED = 100;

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

/** Reads one processor's parked sequences, at a cost that does not grow with their number. */
export class ParkedSequences {
  readonly #execute: Execute;
  readonly #processor: string;

  constructor(execute: Execute, processor: string) {
    this.#execute = execute;
    this.#processor = processor;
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

  /** Parked sequences with their first letters, oldest first. Large letters end a page early. */
  async page({
    after = 0,
    limit = 1000,
  }: {
    after?: number;
    limit?: number;
  }): Promise<Page<DeadSequence>> {
    const ids = await this.#ids(oldestSequences('$3', '$2'), after, limit);
    const { items, reached } = await this.#withFirstLetters(ids);
    const more = ids.length === limit || reached < ids.length;
    return { items, next: more ? (ids[reached - 1] ?? null) : null };
  }

  /** Every sequence that the filter lets through, with a page in memory at a time. */
  async *sequences(filter: SequenceFilter): AsyncGenerator<DeadSequence> {
    for await (const ids of this.#idPages(filter)) {
      for (let done = 0; done < ids.length;) {
        const { items, reached } = await this.#withFirstLetters(ids.slice(done), filter.due);
        yield* items;
        done += reached;
      }
    }
  }

  /** The first letter of a sequence. With `due`, only if its automatic retry is due. */
  async first(sequenceId: number, due: boolean): Promise<DeadLetter | undefined> {
    return (await this.#withFirstLetters([sequenceId], due)).items[0]?.first;
  }

  async *#idPages({ sequence, due }: SequenceFilter): AsyncGenerator<readonly number[]> {
    if (sequence !== undefined) yield await this.#ids(NAMED, sequence);
    else if (due) yield* this.#duePages();
    else
      yield* pagesAfter<number>((last = 0) => this.#ids(oldestSequences(IDS_PER_READ, '$2'), last));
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
}

/**
 * SQL for the names of a processor's parked sequences, as `sequence`. With `unreadableTypes`, only those
 * that hold an unreadable event of one of these types. Both arguments are SQL, such as parameters.
 */
export function parkedSequencesOf(processor: string, unreadableTypes?: string): string {
  const all = `select sequence from dead_sequences s where s.processor = ${processor}`;
  // With "exists" in place of the order, the planner would hope to meet one early in the table.
  const unreadable = (condition: string) => `(
    select type from dead_letters where unreadable and type = any (${unreadableTypes}) and ${condition}
    order by type limit 1) is not null`;
  if (!unreadableTypes) return all;
  return `${all} and ${unreadable('true')} and ${unreadable('sequence_id = s.id')}`;
}
