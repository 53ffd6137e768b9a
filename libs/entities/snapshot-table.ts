import type { Execute } from '#database';
import type { Instance } from './history.ts';

/** A snapshot as it is stored. */
export interface SnapshotRow {
  readonly revision: string;
  readonly checksum: string;
  readonly position: number;
  readonly version: number;
  /** JSON text; null for a deleted entity. */
  readonly state: string | null;
  readonly takenAt: Date;
  readonly era: number | undefined;
}

/** The stored snapshot of each instance, if it has one. */
export async function findSnapshots(
  execute: Execute,
  instances: readonly Instance[],
): Promise<(SnapshotRow | undefined)[]> {
  const { rows } = await execute<SnapshotRow & { n: number }>(
    `select wanted.n, s.*, (select store_era()) as era
     from unnest($1::text[], $2::text[]) with ordinality as wanted(entity, id, n)
     cross join lateral (
       select revision, checksum, position, version, state, taken_at as "takenAt" from snapshots
       where entity = wanted.entity and id = wanted.id offset 0) s`,
    [instances.map(({ model }) => model.name), instances.map(({ id }) => id)],
  );
  const found = new Map(rows.map((row) => [row.n - 1, row]));
  return instances.map((_, index) => found.get(index));
}

/** Stores a snapshot in place of the last, unless the log may have moved back since it was made. */
export async function replaceSnapshot(
  execute: Execute,
  { model, id }: Instance,
  { revision, checksum, position, version, state, era }: Omit<SnapshotRow, 'takenAt'>,
): Promise<void> {
  await execute(
    `insert into snapshots (entity, id, revision, checksum, position, version, state)
     select $1, $2, $3, $4, $5, $6, $7 where store_era() = $8
     on conflict (entity, id) do update set
       revision = excluded.revision, checksum = excluded.checksum, position = excluded.position,
       version = excluded.version, state = excluded.state, taken_at = now()`,
    [model.name, id, revision, checksum, position, version, state, era],
  );
}
