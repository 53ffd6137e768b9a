import type { Execute } from '#database/internal';
import { pagesOf, probesOf, STATEMENT_BYTES } from '#event-store/internal';
import type { Criteria, FoundPage, Row } from '#event-store/internal';
import { limits } from '#messaging';

/** Whose snapshot it is, and of which shape of state. */
interface SnapshotKey {
  readonly entity: string;
  readonly id: string;
  readonly revision: string;
}

interface Content {
  readonly checksum: string;
  readonly position: number;
  readonly version: number;
  /** JSON text; null for a deleted entity. */
  readonly state: string | null;
}

/** A snapshot as it is stored. */
export interface StoredSnapshot extends Content {
  readonly takenAtMs: number;
}

/** A snapshot to store. */
export interface NewSnapshot extends SnapshotKey, Content {
  readonly era: number | undefined;
}

/** An entity to read. */
export interface Wanted extends SnapshotKey {
  readonly criteria: Criteria;
}

/** An entity's snapshot, if it has one, and the first page of the events that are not in it. */
export interface Found {
  readonly snapshot: StoredSnapshot | undefined;
  readonly page: FoundPage;
}

/**
 * Reads snapshots and the events after them, in one statement. It gives nothing for an entity whose
 * snapshot would take the statement past its budget of bytes, which is never the first.
 */
export async function readFromSnapshots(
  execute: Execute,
  all: readonly Wanted[],
): Promise<(Found | undefined)[]> {
  const probes = all.flatMap(({ criteria, entity, id, revision }, read) =>
    probesOf(criteria).map((probe) => ({
      read,
      entity,
      id,
      revision,
      limit: limits.pageSize,
      budget: STATEMENT_BYTES,
      ...probe,
    })),
  );
  const { rows } = await execute<Row>('select * from read_from_snapshots($1)', [
    JSON.stringify(probes),
  ]);
  const snapshots = new Map<number, Row>();
  // Each probe of an entity brings its snapshot, and a later one may be past the budget.
  for (const row of rows.filter(isSnapshot)) {
    if (row.metadata !== null || !snapshots.has(row.read)) snapshots.set(row.read, row);
  }
  const pages = pagesOf(
    rows.filter((row, index) => !isSnapshot(row, index)),
    all,
  );
  return pages.map((page, read) => {
    const row = snapshots.get(read);
    return row?.metadata === null ? undefined : { snapshot: row && snapshotOf(row), page };
  });
}

// The first row is the head of the log.
function isSnapshot({ id }: Row, index: number): boolean {
  return index > 0 && !id;
}

function snapshotOf({ position, version, metadata, payload, time }: Row): StoredSnapshot {
  return { position, version, checksum: metadata ?? '', state: payload, takenAtMs: time };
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
