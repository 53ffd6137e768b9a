import type { Execute } from '#database/internal';
import type { Instance } from './history.ts';

/** A snapshot as it is stored. */
export interface SnapshotRow {
  readonly revision: string;
  readonly checksum: string;
  readonly position: number;
  readonly version: number;
  /** JSON text; null for a deleted entity. */
  readonly state: string | null;
  readonly takenAtMs: number;
  readonly era: number | undefined;
}

/** The stored snapshot of each instance, if it has one. */
export async function findSnapshots(
  execute: Execute,
  instances: readonly Instance[],
): Promise<(SnapshotRow | undefined)[]> {
  const { rows } = await execute<SnapshotRow & { n: number }>(
    'select * from find_snapshots($1, $2)',
    [instances.map(({ model }) => model.name), instances.map(({ id }) => id)],
  );
  const found = new Map(rows.map((row) => [row.n - 1, row]));
  return instances.map((_, index) => found.get(index));
}

/** A snapshot to store. */
export interface NewSnapshot extends Omit<SnapshotRow, 'takenAtMs'> {
  readonly entity: string;
  readonly id: string;
}

/** Stores snapshots in place of the last, unless the log may have moved back since they were made. */
export async function replaceSnapshots(
  execute: Execute,
  all: readonly NewSnapshot[],
): Promise<void> {
  // In order, so that two nodes cannot deadlock.
  await execute(
    `insert into snapshots (entity, id, revision, checksum, position, version, state)
     select entity, id, revision, checksum, position, version, state
     from json_to_recordset($1) as s(entity text, id text, revision text, checksum text,
       position bigint, version bigint, state text, era integer)
     where era = (select store_era()) order by entity, id
     on conflict (entity, id) do update set
       revision = excluded.revision, checksum = excluded.checksum, position = excluded.position,
       version = excluded.version, state = excluded.state, taken_at = now()`,
    [JSON.stringify(all)],
  );
}
