import type { Execute } from '#database/internal';
import { SAME_PROJECTION } from '../derived-tables/derived-table.ts';
import { newDeadLetter, NEXT } from './stored-processor.ts';

/** How the building of a second table goes: that of `rebuild`, or that of a new shape. */
export interface RebuildStatus {
  readonly rebuilding: boolean;
  /** From 0 to 1, by positions in the log. Null unless it is rebuilding. */
  readonly rebuildProgress: number | null;
  /** Going by its pace so far. Null unless it is rebuilding, and has made a start. */
  readonly rebuildSecondsLeft: number | null;
  /** Why the last rebuild has failed, or why the table of a new shape cannot serve. */
  readonly rebuildError: string | null;
}

interface Row {
  readonly name: string;
  readonly projection: string | null;
  readonly serves: boolean | null;
  readonly error: string | null;
  readonly segmentError: string | null;
  readonly seconds: number;
  /** The mean of its segments' positions, counted from where it started. */
  readonly done: number;
}

/** `name` is the stored one and `declared` the processor's own. `head` is that of the log. */
export async function rebuildStatusOf(
  execute: Execute,
  { name, declared, head }: { name: string; declared: string; head: number },
): Promise<RebuildStatus> {
  const { rows } = await execute<Row>(
    `select name, projection, serves, rebuild_error as error, min(s.error) as "segmentError",
            coalesce(date_part('epoch', now() - began_at), 0) as seconds,
            coalesce(avg(position) - coalesce(started_after, 0), 0)::float8 as done
     from processors left join segments s on processor = name where name in ($1, $2) group by name`,
    [name, name + NEXT],
  );
  const [live, next] = [name, name + NEXT].map((one) => rows.find((row) => row.name === one));
  const isNewShape = live?.serves === false;
  const building = isNewShape ? live : next;
  const rebuildError = isNewShape
    ? await obstacleOf(execute, live, declared)
    : (live?.error ?? null);
  if (!building)
    return { rebuilding: false, rebuildProgress: null, rebuildSecondsLeft: null, rebuildError };
  const all = isNewShape ? head : (live?.done ?? 0);
  const progress = all > 0 ? Math.min(1, building.done / all) : 1;
  const rebuildSecondsLeft =
    progress > 0 ? Math.ceil((building.seconds * (1 - progress)) / progress) : null;
  return { rebuilding: true, rebuildProgress: progress, rebuildSecondsLeft, rebuildError };
}

async function obstacleOf(execute: Execute, own: Row, declared: string): Promise<string | null> {
  const { rows } = await execute<{ name: string }>(
    `select name from processors where ${SAME_PROJECTION} and serves is not false`,
    [own.projection, declared],
  );
  const others = rows.map(({ name }) => name);
  const letter = await newDeadLetter(execute, own.name, others);
  return own.segmentError ?? letter ?? null;
}
