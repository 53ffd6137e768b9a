import { isFull, type Append } from './append.ts';
import type { Condition } from './marker.ts';

/**
 * Says which appends may share a batch. The store checks all the conditions of a batch before it
 * inserts any event, so an append that an earlier one of the batch might affect waits for the next.
 */
export function admission(): (append: Append) => boolean {
  const types = new Set<string>();
  const tags = new Set<string>();
  const keys = new Set<string>();
  const size = { events: 0, bytes: 0 };

  const mayBreak = ({ criteria }: Condition): boolean =>
    criteria.some(
      (criterion) =>
        criterion.tags.every((tag) => tags.has(tag)) &&
        (criterion.types.length === 0 || criterion.types.some((type) => types.has(type))),
    );

  return ({ rows, bytes, conditions, outcomes }) => {
    if (isFull(size) || outcomes.some(({ key }) => keys.has(key))) return false;
    if (size.events > 0 && conditions.some(mayBreak)) return false;
    for (const row of rows) {
      types.add(row.type);
      for (const tag of row.tags) tags.add(tag);
    }
    for (const { key } of outcomes) keys.add(key);
    size.events += rows.length;
    size.bytes += bytes;
    return true;
  };
}
