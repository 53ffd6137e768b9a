import { kyselyOver, pagesAfter } from '#database/internal';
import { allEvents } from '#event-store';
import type { Positioned, ProjectionTable } from '#read-models/internal';
import { CHECK_PAGE } from '#releases/internal';
import { hashOf } from '#sources/internal';
import type { ComponentCheck } from '../component.ts';
import type { Folding, Row } from './folding.ts';

const ROWS_PER_PASS = 50_000;

/** Some rows as they are stored, and as the log gives them. */
export interface Compared {
  readonly keys: readonly string[];
  readonly stored: ReadonlyMap<string, Positioned>;
  readonly folded: readonly Positioned[];
  /** How many more have dead letters, or are being replayed. */
  readonly skipped: number;
}

/**
 * Folds the rows of a projection whose keys come from payloads. No index finds a row's events, so it
 * goes through the log once for each part of the keys that fits in memory.
 */
export async function foldByPasses(
  folding: Folding,
  table: ProjectionTable,
  audit: ComponentCheck,
  compare: (some: Compared) => Promise<void>,
): Promise<void> {
  const { database, store } = audit;
  const passes = Math.max(
    1,
    Math.ceil((await table.count(kyselyOver(database.pool.read))) / ROWS_PER_PASS),
  );
  for (let pass = 0; pass < passes; pass++) {
    const isInPass = (sequence: string) => hashOf(sequence) % passes === pass;
    // Rows commit with their tokens, so one snapshot has both at the same point.
    await database.pool.inSnapshot(async (execute) => {
      const db = kyselyOver(execute);
      const rows = new Map<string, { row: Row | null; upTo: number | undefined }>();
      async function meet(sequences: readonly string[]): Promise<void> {
        const unmet = [...new Set(sequences)].filter((one) => isInPass(one) && !rows.has(one));
        const reached = unmet.length > 0 ? await audit.positionsOf(unmet, execute) : [];
        unmet.forEach((sequence, at) => rows.set(sequence, { row: null, upTo: reached[at] }));
      }
      for await (const keys of pagesAfter<string>((last) =>
        table.keysAfter(db, last, CHECK_PAGE),
      )) {
        await meet(keys.map((key) => folding.prefix + key));
      }
      const read = { criteria: allEvents, after: audit.startedAfter };
      const upTo = await audit.furthest(execute);
      for await (const { records } of store.pages({ ...read, upTo })) {
        const routes = records.flatMap((record) =>
          folding
            .route(record, store.decoder.decode(record, folding.rules))
            .map((route) => ({ ...route, position: record.position })),
        );
        await meet(routes.map(({ sequence }) => sequence));
        for (const route of routes) {
          const one = rows.get(route.sequence);
          if (one && route.position <= (one.upTo ?? 0)) one.row = folding.after(one.row, route);
        }
      }
      for (const all = [...rows]; all.length > 0;) {
        const page = all.splice(0, CHECK_PAGE);
        const settled = page.filter(([, { upTo }]) => upTo !== undefined);
        const keys = settled.map(([sequence]) => folding.keyOf(sequence));
        const folded = settled.flatMap(([, { row, upTo = 0 }]) =>
          row ? { row, position: upTo } : [],
        );
        await compare({
          keys,
          stored: await table.read(db, keys),
          folded,
          skipped: page.length - keys.length,
        });
      }
    });
  }
}
