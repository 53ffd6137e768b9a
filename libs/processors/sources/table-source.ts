import type { Database, Db } from '#database';
import type { EventRecord, StoredEvent } from '#event-store';
import { FrameworkError, messageOf, type NewEvent } from '#messaging';
import { sql, type RawBuilder } from 'kysely';
import { tokenAt, type Token } from '../tokens/token.ts';
import { afterSerial, type GapMark, type GapOptions } from './gap-mark.ts';
import { afterTimes, type LookBackMark } from './look-back-mark.ts';
import type { Source, SourceFactory } from './source.ts';

/** A table that something else writes, and how its rows become events. */
export interface TableOptions {
  /** As `table` or `schema.table`. */
  readonly table: string;
  /** Gets the row as JSON. Undefined passes it over. */
  readonly toEvent: (row: Record<string, unknown>) => NewEvent | undefined;
}

interface Found {
  /** The serial value, or the time in milliseconds. */
  readonly position: number;
  readonly id: string;
  readonly row: string;
  readonly now: number;
}

/** One way to keep one's place in a table. In its SQL the table is `t`. */
interface Tracking<Mark> {
  readonly column: RawBuilder<unknown>;
  readonly position: RawBuilder<unknown>;
  readonly id: RawBuilder<unknown>;
  /** The column's value for a position. */
  valueAt(position: number): RawBuilder<unknown>;
  markAt(position: number, db: Db): Promise<Mark> | Mark;
  unseen(mark: Mark): RawBuilder<unknown>;
  after(mark: Mark, rows: readonly Found[]): Mark;
  positionOf(mark: Mark): number;
}

/** Follows a table by a serial column, and goes back for values that commit late. */
export function followSerialColumn(
  options: TableOptions & GapOptions & { readonly column: string },
): SourceFactory {
  const column = sql.id('t', options.column);
  return tableSource<GapMark>(options, {
    column,
    position: column,
    id: column,
    valueAt: (position) => sql`${position}::bigint`,
    markAt: (highest) => ({ highest, gaps: [] }),
    unseen: ({ highest, gaps }) =>
      sql`${column} > ${highest}::bigint or ${column} = any (${gaps.map(([gap]) => gap)}::bigint[])`,
    after: (mark, rows) =>
      rows.reduce((before, { position, now }) => afterSerial(before, position, now, options), mark),
    positionOf: ({ highest }) => highest,
  });
}

/** Follows a table by a timestamp column, and looks back a while for rows that commit late. */
export function followTimeColumn(
  options: TableOptions & {
    readonly column: string;
    readonly idColumn: string;
    /** How much earlier than the latest row a late row may be, and still arrive. */
    readonly windowMs: number;
  },
): SourceFactory {
  const { windowMs } = options;
  const column = sql.id('t', options.column);
  const id = sql.id('t', options.idColumn);
  const position = sql`floor(extract(epoch from ${column}::timestamptz) * 1000)`;
  const valueAt = (ms: number) => sql`${new Date(ms).toISOString()}::timestamptz`;
  return tableSource<LookBackMark>(options, {
    column,
    position,
    id,
    valueAt: (ms) => sql`${valueAt(ms)} + interval '999 microseconds'`,
    async markAt(latestMs, db) {
      const { rows } = await sql<{ id: string; ms: number }>`
        select ${id}::text as id, ${position}::bigint as ms from ${sql.table(options.table)} t
        where ${column} >= ${valueAt(latestMs - windowMs)} and ${column} < ${valueAt(latestMs + 1)}`.execute(
        db,
      );
      return { latestMs, seen: rows.map((row) => [row.id, row.ms]) };
    },
    unseen: ({ latestMs, seen }) =>
      sql`${column} >= ${valueAt(latestMs - windowMs)}
          and ${id}::text <> all (${seen.map(([one]) => one)}::text[])`,
    after: (mark, rows) =>
      afterTimes(
        mark,
        rows.map((row) => [row.id, row.position]),
        windowMs,
      ),
    positionOf: ({ latestMs }) => latestMs,
  });
}

function tableSource<Mark>(options: TableOptions, tracking: Tracking<Mark>): SourceFactory {
  const { toEvent, ...settings } = options;
  const { column, position, id } = tracking;
  const table = sql.table(options.table);
  const tokenOf = (mark: Mark): Token => ({ ...tokenAt(tracking.positionOf(mark)), mark });
  const open = ({ db, pool }: Database): Source => {
    const select = async <Row>(query: RawBuilder<unknown>) => {
      const compiled = query.compile(db);
      return (await pool.read<Row>(compiled.sql, compiled.parameters)).rows;
    };
    return {
      decode: (record, { types, hasCatchAll }) =>
        eventsIn(record, toEvent).filter(({ name }) => hasCatchAll || types.has(name)),
      async tokenAt(place) {
        if (typeof place === 'object' && 'time' in place) {
          throw new FrameworkError('invalid-definition', 'A table has positions, not instants.');
        }
        let start = typeof place === 'object' ? place.position : 0;
        if (place === 'head') {
          const last = sql`select ${position}::bigint as n from ${table} t
                           where ${column} is not null order by ${column} desc limit 1`;
          start = (await select<{ n: number }>(last))[0]?.n ?? 0;
        }
        return tokenOf(await tracking.markAt(start, db));
      },
      async lagOf(after) {
        const ahead = sql`select count(*) as n from ${table} t where ${column} > ${tracking.valueAt(after)}`;
        return { events: (await select<{ n: number }>(ahead))[0]?.n ?? 0, seconds: 0 };
      },
      async next(token, limit) {
        const mark = token.mark as Mark;
        const rows = await select<Found>(sql`
          select ${position}::bigint as position, ${id}::text as id, to_json(t.*)::text as row,
                 (extract(epoch from now()) * 1000)::bigint as now
          from ${table} t where ${tracking.unseen(mark)} order by ${column}, ${id} limit ${limit}`);
        if (rows.length === 0) return undefined;
        return {
          records: rows.map((found) => recordOf(found, options.table)),
          tokenAfter: (count) => tokenOf(tracking.after(mark, rows.slice(0, count))),
        };
      },
    };
  };
  return { open, describe: () => settings };
}

// The record keeps the row itself, so that a dead letter is mapped anew when it is retried.
function recordOf({ position, id, row, now }: Found, name: string): EventRecord {
  const time = new Date(now).toISOString();
  return {
    position,
    id,
    name,
    version: 1,
    time,
    tags: [],
    metadata: '{}',
    format: 'text',
    content: row,
  };
}

function eventsIn(record: EventRecord, toEvent: TableOptions['toEvent']): StoredEvent[] {
  const { id, name, position, content } = record;
  try {
    const event = toEvent(JSON.parse(content as string) as Record<string, unknown>);
    return event ? [Object.freeze({ ...event, id, position })] : [];
  } catch (cause) {
    const message = `Row ${id} of ${name} cannot be read. ${messageOf(cause)}`;
    throw new FrameworkError('unreadable-event', message, { cause });
  }
}
