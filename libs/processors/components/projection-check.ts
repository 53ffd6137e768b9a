import { isBadData, isOutage, kyselyOver, sqlStateOf } from '#database/internal';
import type { EventRecord, Interest, StoredEvent } from '#event-store/internal';
import { canonical, messageOf } from '#messaging/internal';
import { CHECK_PAGE, pagesAfter } from '#releases/internal';
import type { Audit } from './component.ts';
import type { Positioned, ProjectionTable } from './projection-table.ts';

type Row = Readonly<Record<string, unknown>>;

/** A projection, as far as checking its rows goes. */
export interface CheckedProjection {
  readonly name: string;
  readonly table: ProjectionTable<object>;
  /** Its tag, with the colon. */
  readonly prefix: string;
  readonly interest: Interest;
  rowAfter(
    row: Row | null,
    key: string,
    record: EventRecord,
    events: readonly StoredEvent[],
  ): Row | null;
}

/** Compares each row with a fold of its events, up to where the processor had come with that row. */
export async function verifyRows(projection: CheckedProjection, audit: Audit): Promise<void> {
  const { name, table, prefix } = projection;
  const { index } = audit.store;
  const fault = (key: string, message: string) =>
    audit.report({
      level: 'fault',
      place: `projection ${name}, row ${JSON.stringify(key)}`,
      message,
    });

  // The keys of the table that the log lacks, and then every key of the log.
  const db = kyselyOver(audit.database.pool.read);
  for await (const keys of pagesAfter<string>((last) => table.keysAfter(db, last, CHECK_PAGE))) {
    for (const tag of await index.unusedTags(keys.map((key) => prefix + key))) {
      await fault(tag.slice(prefix.length), 'No event has its tag.');
    }
  }
  let unchecked = 0;
  for await (const tags of pagesAfter<string>((last) =>
    index.tagsAfter(prefix, last, CHECK_PAGE),
  )) {
    const check = async (some: readonly string[]) => {
      const { differences, skipped } = await compare(projection, audit, some);
      unchecked += skipped;
      for (const [key, difference] of differences) await fault(key, difference);
    };
    // A page that fails is gone through again, to name the rows that are to blame.
    await check(tags).catch(async (error: unknown) => {
      if (!isAboutRow(error)) throw error;
      for (const tag of tags) {
        await check([tag]).catch((cause: unknown) => {
          if (!isAboutRow(cause)) throw cause;
          return fault(
            tag.slice(prefix.length),
            `It cannot be read or folded. ${messageOf(cause)}`,
          );
        });
      }
    });
    audit.checked(tags.length);
  }
  if (unchecked === 0) return;
  const message = `${unchecked} of its rows are not checked: they have dead letters, or are being replayed.`;
  await audit.report({ level: 'note', place: `projection ${name}`, message });
}

async function compare(projection: CheckedProjection, audit: Audit, tags: readonly string[]) {
  const { table, prefix } = projection;
  const keys = tags.map((tag) => tag.slice(prefix.length));
  // Rows commit with their tokens, so one snapshot has both at the same point. Events never change.
  const [stored, positions] = await audit.database.pool.inSnapshot(async (execute) => {
    const reached = await audit.positionsOf(tags, execute);
    const settled = keys.filter((_, at) => reached[at] !== undefined);
    return [await table.read(kyselyOver(execute), settled), reached] as const;
  });
  const folded: Positioned<object>[] = [];
  for (const [at, key] of keys.entries()) {
    const upTo = positions[at];
    const row = upTo !== undefined && (await foldOf(projection, audit, key, upTo));
    if (row) folded.push({ row, position: upTo });
  }
  const expected = await table.asStored(kyselyOver(audit.database.pool.read), folded);
  const differences = keys.flatMap((key, at) => {
    const difference =
      positions[at] !== undefined && differenceOf(stored.get(key), expected.get(key));
    return difference ? [[key, difference] as const] : [];
  });
  return { differences, skipped: positions.filter((position) => position === undefined).length };
}

async function foldOf(projection: CheckedProjection, audit: Audit, key: string, upTo: number) {
  const { store, startedAfter } = audit;
  const criteria = [{ types: [], tags: [projection.prefix + key] }];
  const read = { criteria, after: startedAfter, upTo, limit: CHECK_PAGE };
  let row: Row | null = null;
  for await (const { records } of store.pages(read)) {
    for (const record of records) {
      row = projection.rowAfter(
        row,
        key,
        record,
        store.decoder.decode(record, projection.interest),
      );
    }
  }
  return row;
}

function differenceOf(
  stored?: Positioned<object>,
  expected?: Positioned<object>,
): string | undefined {
  if (!stored) return expected && 'It is missing, though the log has made it.';
  if (!expected) return 'It is there, though the log has not made it, or has removed it.';
  if (stored.position > expected.position) {
    return `Its position is ${stored.position}, past the processor’s at ${expected.position}, so it would skip events.`;
  }
  const [is, ought] = [stored.row as Row, expected.row as Row];
  const show = (value: unknown) => canonical(value).slice(0, 200);
  const differences = Object.keys({ ...is, ...ought })
    .filter((field) => canonical(is[field]) !== canonical(ought[field]))
    .map((field) => `Its ${field} is ${show(is[field])}, but the log gives ${show(ought[field])}.`);
  return differences.join(' ') || undefined;
}

function isAboutRow(error: unknown): boolean {
  return isBadData(error) || (!isOutage(error) && sqlStateOf(error) === undefined);
}
