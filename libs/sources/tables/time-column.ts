import { checkOptions, checkWhole } from '#messaging/internal';
import { sql } from 'kysely';
import type { SourceFactory } from '../source.ts';
import type { LookBackMark } from '../tokens/handled.ts';
import { tableSource, type Found, type TableOptions } from './table-source.ts';

/** How the rows of a table with a timestamp column are told apart, and waited for. */
export interface LookBackOptions {
  /** Unique, and never null. */
  readonly idColumn: string;
  /** How much earlier than the latest row a late row may be, and still arrive. */
  readonly windowMs: number;
}

type Seen = Pick<Found, 'id' | 'position'>;

/** Follows a table by a timestamp column, and looks back a while for rows that commit late. */
export function followTimeColumn(options: TableOptions & LookBackOptions): SourceFactory {
  checkOptions(`The source ${options.table}`, options, [
    'table',
    'column',
    'toEvent',
    'idColumn',
    'windowMs',
  ]);
  const { windowMs } = options;
  checkWhole(options.table, { windowMs }, 0);
  const column = sql.id('t', options.column);
  const id = sql.id('t', options.idColumn);
  const position = sql`floor(extract(epoch from ${column}::timestamptz) * 1000)`;
  const isFrom = (ms: number) => sql`${column} >= ${new Date(ms).toISOString()}::timestamptz`;

  function markAfter(mark: LookBackMark, rows: readonly Seen[]): LookBackMark {
    const latestMs = rows.reduce((most, row) => Math.max(most, row.position), mark.latestMs);
    // The window never moves back: what was seen before it has been forgotten.
    const fromMs = Math.max(mark.fromMs ?? -Infinity, latestMs - windowMs);
    const all = [...mark.seen, ...rows.map((row) => [row.id, row.position] as const)];
    return { latestMs, fromMs, seen: all.filter(([, timeMs]) => timeMs >= fromMs) };
  }

  return tableSource<LookBackMark>(options, {
    id,
    position,
    isAfter: (ms) => isFrom(ms + 1),
    // A row without an id is let through, to be reported rather than skipped.
    isUnseen: ({ latestMs, fromMs = latestMs - windowMs, seen }) => sql`
      ${isFrom(fromMs)}
      and coalesce(${id}::text <> all (${seen.map(([one]) => one)}::text[]), true)`,
    async markAt(latestMs, select) {
      const inWindow = await select<Seen>(sql`
        select ${id}::text as id, ${position}::bigint as position from ${sql.table(options.table)} t
        where ${isFrom(latestMs - windowMs)} and not ${isFrom(latestMs + 1)} and ${id} is not null`);
      return markAfter({ latestMs, seen: [] }, inWindow);
    },
    markAfter,
    positionOf: ({ latestMs }) => latestMs,
  });
}
