import type { Positioned } from '#read-models/internal';
import type { Batch } from '../component.ts';
import type { Folding, Row } from './folding.ts';

const ROWS_PER_READ = 16;

/**
 * Folds rows anew from the log, as a replay up to an erasure would. It gives nothing if their table
 * has been empty since the erasure, and so has never had what was erased.
 */
export async function refold(
  folding: Folding,
  sequences: readonly string[],
  upTo: number,
  batch: Batch,
): Promise<Map<string, Positioned | null> | undefined> {
  const { store, unit } = batch;
  const after = await batch.startBefore(upTo);
  if (after === undefined) return undefined;
  const folded = new Map<string, Positioned | null>(sequences.map((sequence) => [sequence, null]));
  // Nothing finds the events of a row whose key is in their payloads, so then all of their types are read.
  const criteria = folding.isKeyed
    ? [{ types: [...folding.rules.types.keys()], tags: [] }]
    : sequences.map((sequence) => ({ types: [], tags: [sequence] }));
  for (let at = 0; at < criteria.length; at += ROWS_PER_READ) {
    const some = criteria.slice(at, at + ROWS_PER_READ);
    const own = new Set(folding.isKeyed ? sequences : sequences.slice(at, at + ROWS_PER_READ));
    for await (const { records } of store.pages({ criteria: some, after, upTo }, unit)) {
      for (const record of records) {
        for (const route of folding.route(record, store.decoder.decode(record, folding.rules))) {
          if (!own.has(route.sequence)) continue;
          const row = folding.after((folded.get(route.sequence)?.row ?? null) as Row | null, route);
          folded.set(route.sequence, row && { row, position: record.position });
        }
      }
    }
  }
  return folded;
}
