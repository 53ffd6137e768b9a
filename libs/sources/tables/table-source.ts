import type { Database } from '#database';
import type { EventRecord, StoredEvent } from '#event-store';
import { FrameworkError, messageOf, type NewEvent } from '#messaging/internal';
import { sql, type RawBuilder } from 'kysely';
import type { Place, Source, SourceFactory } from '../source.ts';
import {
  alsoHandled,
  handledByAll,
  replayEnded,
  rewoundTo,
  withMarks,
} from '../tokens/marked-token.ts';
import { replayOf, tokenAt, type Token } from '../tokens/token.ts';

/** A table that something else writes, and how its rows become events. */
export interface TableOptions {
  /** As `table` or `schema.table`. */
  readonly table: string;
  /** The column by which it is followed. Give it an index. */
  readonly column: string;
  /** Gets the row as JSON. Undefined passes it over. */
  readonly toEvent: (row: Record<string, unknown>) => NewEvent | undefined;
}

/** A row that has been read. */
export interface Found {
  /** The serial value, or the time in milliseconds. */
  readonly position: number;
  readonly id: string;
  readonly json: string;
  /** When it was read, by the database's clock. */
  readonly nowMs: number;
}

/** A page ends with the row that brings it to this size, as JSON. */
const PAGE_BYTES = 2 * 1024 * 1024;
/** The lag is counted up to this. */
const MOST_LAG = 100_000;

type Sql = RawBuilder<unknown>;

/** Runs a query, and gives its rows. */
export type Select = <Row>(query: Sql) => Promise<Row[]>;

/** One way to keep one's place in a table: a mark, and SQL in which the table is `t`. */
export interface Tracking<Mark> {
  readonly id: Sql;
  /** A row's position, as a number. */
  readonly position: Sql;
  /** The condition that a row lies after a position. */
  isAfter(position: number): Sql;
  /** The condition that a row has yet to be delivered. */
  isUnseen(mark: Mark): Sql;
  /** The mark of a processor that starts after a position. */
  markAt(position: number, select: Select): Promise<Mark> | Mark;
  /** The mark once these rows, the first of those unseen, have been handled. */
  markAfter(mark: Mark, rows: readonly Found[]): Mark;
  positionOf(mark: Mark): number;
}

/** Declares a source that polls a table. */
export function tableSource<Mark>(options: TableOptions, tracking: Tracking<Mark>): SourceFactory {
  const { toEvent: _, ...settings } = options;
  return {
    open: (database: Database, holder?: string) => open(database, holder, options, tracking),
    hasMarks: true,
    describe: () => settings,
  };
}

function open<Mark>(
  database: Database,
  holder: string | undefined,
  options: TableOptions,
  tracking: Tracking<Mark>,
): Source {
  const { id, position } = tracking;
  const table = sql`${sql.table(options.table)} t`;
  const column = sql.id('t', options.column);
  const tokenOf = (mark: Mark): Token => ({ ...tokenAt(tracking.positionOf(mark)), mark });
  // A mark of format version 1 lacks what comparing it takes, and gets that here.
  const completed = (token: Token) =>
    withMarks(token, (mark) => tracking.markAfter(mark as Mark, []));
  // As many as would fill a page, going by the last. The server encodes every row that it measures.
  let mostRows = Infinity;

  const select: Select = async <Row>(query: Sql) => {
    const compiled = query.compile(database.db);
    return (await database.pool.readFor(holder)<Row>(compiled.sql, compiled.parameters)).rows;
  };
  const numberFrom = async (query: Sql) => (await select<{ n: number }>(query))[0]?.n ?? 0;

  async function positionAt(place: Place): Promise<number> {
    if (place === 'tail') return 0;
    if (place === 'head') {
      return numberFrom(sql`
        select ${position}::bigint as n from ${table}
        where ${column} is not null order by ${column} desc limit 1`);
    }
    if ('position' in place) return place.position;
    throw new FrameworkError('invalid-definition', 'A table has positions, not instants.');
  }

  return {
    decode: (record, { types, hasCatchAll }) =>
      eventsIn(record, options).filter(({ name }) => hasCatchAll || types.has(name)),
    tokenAt: async (place) => tokenOf(await tracking.markAt(await positionAt(place), select)),
    lagOf: async (after) => ({
      events: await numberFrom(sql`
        select count(*) as n from (
          select from ${table} where ${tracking.isAfter(after)} order by ${column} limit ${MOST_LAG}) ahead`),
      seconds: 0,
    }),
    rewind: (token, to, batchSize) => rewoundTo(completed(token), handledByAll(to), batchSize),
    async next(stored, limit) {
      const token = completed(stored);
      const mark = handledByAll(token).mark as Mark;
      const replay = replayOf(token);
      // A batch ends where the replay does, so that status handlers run at that very point.
      const inRange = replay ? sql`not ${tracking.isAfter(replay.until)}` : sql`true`;
      const rows = await select<Found & { bytes: number }>(sql`
        select position, id::text, json, bytes, (extract(epoch from now()) * 1000)::bigint as "nowMs"
        from (select *, sum(octet_length(json)) over (order by key, id rows unbounded preceding) as bytes
              from (select ${column} as key, ${id} as id, ${position}::bigint as position, to_json(t.*)::text as json
                    from ${table} where ${tracking.isUnseen(mark)} and ${inRange}
                    order by ${column}, ${id} limit ${Math.min(limit, mostRows)}) unseen) measured
        where bytes - octet_length(json) < ${PAGE_BYTES} order by key, measured.id`);
      const bytes = rows.at(-1)?.bytes;
      if (bytes) mostRows = Math.ceil((rows.length * PAGE_BYTES) / bytes);
      if (rows.length === 0) return replay && { records: [], tokenAfter: () => replayEnded(token) };
      return {
        records: rows.map((row) => recordOf(row, options.table)),
        tokenAfter: (count) =>
          alsoHandled(token, handledByAll(tokenOf(tracking.markAfter(mark, rows.slice(0, count))))),
      };
    },
  };
}

// The record keeps the row itself, so that a dead letter is mapped anew when it is retried.
function recordOf({ position, id, json, nowMs }: Found, name: string): EventRecord {
  if ((id as string | null) === null) {
    throw new FrameworkError('unreadable-event', `A row of ${name} has no id.`);
  }
  const identity = { position, id, name, version: 1, time: new Date(nowMs).toISOString() };
  return { ...identity, tags: [], metadata: '{}', format: 'text', content: json };
}

function eventsIn(record: EventRecord, { toEvent }: TableOptions): StoredEvent[] {
  const { id, name, position, content } = record;
  try {
    const event = toEvent(JSON.parse(content as string) as Record<string, unknown>);
    return event ? [Object.freeze({ ...event, id, position })] : [];
  } catch (cause) {
    const message = `Row ${id} of ${name} cannot be read. ${messageOf(cause)}`;
    throw new FrameworkError('unreadable-event', message, { cause });
  }
}
