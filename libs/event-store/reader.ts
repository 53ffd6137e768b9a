import type { Execute } from '#database/internal';
import { FrameworkError, isPlainText, limits } from '#messaging/internal';
import { probesOf, type Criteria, type Criterion } from './criteria.ts';
import { ConsistencyMarker } from './marker.ts';
import type { EventRecord } from './records.ts';

/** A read of one page. */
export interface Read {
  readonly criteria: Criteria;
  /** Exclusive. From the start unless given. */
  readonly after?: number;
  /** Inclusive. To the head unless given. */
  readonly upTo?: number;
  /** The most events on a page, up to `limits.pageSize`, which is the default. */
  readonly limit?: number;
  /** Newest first. */
  readonly backwards?: boolean;
  /** Personal data is not decrypted. @internal */
  readonly staysSealed?: boolean;
}

/** What one read found. The records and the marker come from one snapshot. */
export interface Page {
  readonly records: readonly EventRecord[];
  /** The head of the log at the time, or `upTo` if that is lower. */
  readonly marker: ConsistencyMarker;
  /** The page is full, in events or in bytes, so there may be more matches in the range. */
  readonly full: boolean;
}

/** A page as one statement has found it. An event that was over its budget has no content yet. */
export interface FoundPage extends Omit<Page, 'records'> {
  readonly rows: readonly Row[];
}

/** What the store's read functions give. */
export interface Row {
  read: number;
  position: number;
  id: string;
  type: string;
  version: number;
  /** In milliseconds since 1970. */
  time: number;
  tags: string;
  /** Null, as all of the content is, for an event that was over the statement's budget. */
  metadata: string | null;
  payload: string | null;
  format: string | null;
  data: Buffer;
}

/** The bytes of content that one statement brings, for all the reads that it serves. */
export const STATEMENT_BYTES = 4 * 1024 * 1024;
/** The bytes that are then fetched for one page. */
const PAGE_BYTES = 2 * 1024 * 1024;

/** Refuses a read that Postgres would refuse, before it can fail a batch. */
export function checkRead({ after = 0, upTo = 0, limit = 1 }: Omit<Read, 'criteria'>): void {
  if (![after, upTo].every((position) => Number.isSafeInteger(position) && position >= 0)) {
    throw new FrameworkError('invalid-request', 'A position must be 0, 1, 2, …');
  }
  if (!Number.isInteger(limit) || limit < 1 || limit > limits.pageSize) {
    throw new FrameworkError('invalid-request', `A page holds 1 to ${limits.pageSize} events.`);
  }
}

/** Likewise for criteria. */
export function checkCriteria(criteria: Criteria): void {
  if (criteria.every(({ types, tags }) => types.every(isPlainText) && tags.every(isPlainText))) {
    return;
  }
  throw new FrameworkError('invalid-request', 'A type or a tag holds a control character.');
}

/** Serves one read by itself. */
export async function readPage(execute: Execute, read: Read): Promise<FoundPage> {
  return (await readPages(execute, [read]))[0] as FoundPage;
}

/** Serves reads that all go the same way. */
export async function readPages(execute: Execute, reads: readonly Read[]): Promise<FoundPage[]> {
  const probes = reads.flatMap(({ criteria, after = 0, upTo, limit = limits.pageSize }, read) =>
    probesOf(criteria).map((probe) => ({
      read,
      after,
      up_to: upTo,
      limit,
      budget: STATEMENT_BYTES,
      ...probe,
    })),
  );
  const { rows } = await execute<Row>(
    reads[0]?.backwards
      ? 'select * from read_events_backwards($1)'
      : 'select * from read_events($1)',
    [JSON.stringify(probes)],
  );
  return pagesOf(rows, reads);
}

/** Sorts the rows of a read function into a page for each read. */
export function pagesOf(rows: Row[], reads: readonly Read[]): FoundPage[] {
  const { position: head, version: era } = rows.shift() as Row;
  const found = reads.map((): Row[] => []);
  for (const row of rows) found[row.read]?.push(row);
  return reads.map(({ upTo = head, limit = limits.pageSize, backwards }, read) => {
    // Each probe has found up to a page of its own, and two may have found the same event.
    const merged = (found[read] ?? [])
      .sort((a, b) => (backwards ? b.position - a.position : a.position - b.position))
      .filter(({ position }, index, sorted) => position !== sorted[index + 1]?.position)
      .slice(0, limit);
    const marker = new ConsistencyMarker(Math.min(head, upTo), era);
    return { rows: merged, marker, full: merged.length === limit };
  });
}

/** The events of one chain of messages that match a criterion, oldest first, without their content. */
export async function readChain(
  execute: Execute,
  correlationId: string,
  { types, tags }: Criterion,
  { after = 0, limit = limits.pageSize }: Pick<Read, 'after' | 'limit'>,
): Promise<Omit<FoundPage, 'marker'>> {
  const { rows } = await execute<Row>(
    `select position, id, null as metadata from events
     where correlation_id = $1 and position > $2
       and (cardinality($3::text[]) = 0 or type = any ($3)) and tags @> $4
     order by position limit $5`,
    [correlationId, after, types, tags, limit],
  );
  return { rows, full: rows.length === limit };
}

/** Whether every event that was found came with its content. */
export function isWhole({ rows }: Pick<FoundPage, 'rows'>): boolean {
  return rows.every(({ metadata }) => metadata !== null);
}

/** Fetches as much of the missing content as a page may hold, and ends the page there. */
export async function withContents<Found extends Omit<FoundPage, 'marker'>>(
  execute: Execute,
  found: Found,
): Promise<Found> {
  const missing = found.rows.flatMap(({ position, metadata }) =>
    metadata === null ? position : [],
  );
  if (missing.length === 0) return found;
  const fetched = await execute<Row>('select * from myelin_events_at($1, $2)', [
    missing,
    PAGE_BYTES,
  ]);
  // One event can be stored twice, and after a restore a position can hold another.
  const keyOf = ({ position, id }: Row) => `${position} ${id}`;
  const byKey = new Map(fetched.rows.map((row) => [keyOf(row), row]));
  const rows = found.rows.map((row) => byKey.get(keyOf(row)) ?? row);
  const end = rows.findIndex(({ metadata }) => metadata === null);
  if (end === 0)
    throw new FrameworkError(
      'concurrency-conflict',
      'The database has been restored during a read.',
    );
  return end < 0 ? { ...found, rows } : { ...found, rows: rows.slice(0, end), full: true };
}

export function recordOf(row: Row): EventRecord {
  return {
    position: row.position,
    id: row.id,
    name: row.type,
    version: row.version,
    time: new Date(row.time).toISOString(),
    tags: row.tags === '' ? [] : row.tags.split('\n'),
    metadata: row.metadata as string,
    format: row.format ?? 'text',
    content: row.payload ?? row.data,
  };
}
