import { isBadData, isOutage, kyselyOver, pagesAfter, sqlStateOf } from '#database/internal';
import { canonical, messageOf } from '#messaging/internal';
import type { Positioned, ProjectionTable } from '#read-models/internal';
import { CHECK_PAGE } from '#releases/internal';
import type { ComponentCheck } from '../component.ts';
import type { Folding, Row } from './folding.ts';
import { foldByPasses, type Compared } from './verify-keyed.ts';

/** A projection, as far as checking its rows goes. */
export interface CheckedProjection {
  readonly name: string;
  readonly table: ProjectionTable;
  readonly folding: Folding;
}

/** Compares each row with a fold of its events, up to where the processor had come with that row. */
export async function verifyRows(
  projection: CheckedProjection,
  audit: ComponentCheck,
): Promise<void> {
  const { name, table, folding } = projection;
  const place = `projection ${name}`;
  const db = kyselyOver(audit.database.pool.read);
  const fault = (key: string, message: string) =>
    audit.report({ level: 'fault', place: `${place}, row ${JSON.stringify(key)}`, message });
  let unchecked = 0;
  async function compare({ keys, stored, folded, skipped }: Compared): Promise<void> {
    const expected = await table.asStored(db, folded);
    for (const key of keys) {
      const difference = differenceOf(stored.get(key), expected.get(key));
      if (difference) await fault(key, difference);
    }
    unchecked += skipped;
    audit.checked(keys.length + skipped);
  }

  async function checkTags(tags: readonly string[]): Promise<void> {
    try {
      await compare(await foldByTags(projection, audit, tags));
    } catch (error) {
      if (!isAboutRow(error)) throw error;
      // A page that fails is gone through again, to name the rows that are to blame.
      if (tags.length > 1) for (const tag of tags) await checkTags([tag]);
      else {
        await fault(folding.keyOf(tags.join()), `It cannot be read or folded. ${messageOf(error)}`);
        audit.checked(1);
      }
    }
  }

  if (folding.isKeyed) {
    await foldByPasses(folding, table, audit, compare).catch((error: unknown) => {
      if (!isAboutRow(error)) throw error;
      return audit.report({
        level: 'fault',
        place,
        message: `A row cannot be read or folded. ${messageOf(error)}`,
      });
    });
  } else {
    // The keys of the table that the log lacks, and then every key of the log.
    const { index } = audit.store;
    for await (const keys of pagesAfter<string>((last) => table.keysAfter(db, last, CHECK_PAGE))) {
      for (const tag of await index.unusedTags(keys.map((key) => folding.prefix + key))) {
        await fault(folding.keyOf(tag), 'No event has its tag.');
      }
    }
    const tagsAfter = (last?: string) => index.tagsAfter(folding.prefix, last, CHECK_PAGE);
    for await (const tags of pagesAfter<string>(tagsAfter)) await checkTags(tags);
  }
  if (unchecked === 0) return;
  const message = `${unchecked} of its rows are not checked: they have dead letters, or are being replayed.`;
  await audit.report({ level: 'note', place, message });
}

async function foldByTags(
  { table, folding }: CheckedProjection,
  audit: ComponentCheck,
  tags: readonly string[],
): Promise<Compared> {
  // Rows commit with their tokens, so one snapshot has both at the same point. Events never change.
  const { positions, keys, stored } = await audit.database.pool.inSnapshot(async (execute) => {
    const positions = await audit.positionsOf(tags, execute);
    const keys = tags.flatMap((tag, at) => (positions[at] === undefined ? [] : folding.keyOf(tag)));
    return { positions, keys, stored: await table.read(kyselyOver(execute), keys) };
  });
  const folded: Positioned[] = [];
  for (const [at, tag] of tags.entries()) {
    const upTo = positions[at];
    const row = upTo !== undefined && (await foldOf(folding, audit, tag, upTo));
    if (row) folded.push({ row, position: upTo });
  }
  return { keys, stored, folded, skipped: tags.length - keys.length };
}

async function foldOf(
  folding: Folding,
  { store, startedAfter }: ComponentCheck,
  tag: string,
  upTo: number,
) {
  const read = {
    criteria: [{ types: [], tags: [tag] }],
    after: startedAfter,
    upTo,
    limit: CHECK_PAGE,
  };
  let row: Row | null = null;
  for await (const { records } of store.pages(read)) {
    for (const record of records) {
      const routes = folding.route(record, store.decoder.decode(record, folding.rules));
      const own = routes.find(({ sequence }) => sequence === tag);
      if (own) row = folding.after(row, own);
    }
  }
  return row;
}

function differenceOf(stored?: Positioned, expected?: Positioned): string | undefined {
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
