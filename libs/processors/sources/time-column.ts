import { sql } from 'kysely';
import { checkWhole } from '../check-whole.ts';
import type { SourceFactory } from './source.ts';
import { tableSource, type Found, type TableOptions } from './table-source.ts';

/** How the rows of a table with a timestamp column are told apart, and waited for. */
export interface LookBackOptions {
  /** Unique, and never null. */
  readonly idColumn: string;
  /** How much earlier than the latest row a late row may be, and still arrive. */
  readonly windowMs: number;
}

/** Progress through a timestamp column: its latest time seen, and the rows seen shortly before. */
interface LookBackMark {
  readonly latestMs: number;
  /** Each a row's id and time, for as long as the time is within the window. */
  readonly seen: readonly (readonly [id: string, timeMs: number])[];
}

type Seen = Pick<Found, 'id' | 'position'>;

/** Follows a table by a timestamp column, and looks back a while for rows that commit late. */
export function followTimeColumn(options: TableOptions & LookBackOptions): SourceFactory {
  const { windowMs } = options;
  checkWhole(options.table, { windowMs }, 0);
  const column = sql.id('t', options.column);
  const id = sql.id('t', options.idColumn);
  const position = sql`floor(extract(epoch from ${column}::timestamptz) * 1000)`;
  const isFrom = (ms: number) => sql`${column} >= ${new Date(ms).toISOString()}::timestamptz`;

  function markAfter({ latestMs, seen }: LookBackMark, rows: readonly Seen[]): LookBackMark {
    const latest = rows.reduce((most, row) => Math.max(most, row.position), latestMs);
    const all = [...seen, ...rows.map((row) => [row.id, row.position] as const)];
    return { latestMs: latest, seen: all.filter(([, timeMs]) => timeMs >= latest - windowMs) };
  }

  return tableSource<LookBackMark>(options, {
    id,
    position,
    isAfter: (ms) => isFrom(ms + 1),
    // A row without an id is let through, to be reported rather than skipped.
    isUnseen: ({ latestMs, seen }) => sql`
      ${isFrom(latestMs - windowMs)}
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
