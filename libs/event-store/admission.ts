import type { Append } from './append.ts';
import type { Condition, Ticket } from './marker.ts';

const EVENTS_PER_BATCH = 2000;
const BYTES_PER_BATCH = 4 * 1024 * 1024;

/**
 * Says which appends may share a batch. An append must see those before it, so one that an earlier
 * append of the batch might affect waits for the next batch. Its leader's events it has seen.
 */
export function admission(): (append: Append) => boolean {
  // With each, how many events the batch had when it was last added.
  const types = new Map<string, number>();
  const tags = new Map<string, number>();
  const admitted = new Map<Ticket, number>();
  const keys = new Set<string>();
  let events = 0;
  let bytes = 0;

  function mayBreak({ criteria, leader }: Condition): boolean {
    const seen = (leader && admitted.get(leader)) ?? 0;
    if (events === seen) return false;
    return criteria.some(
      (criterion) =>
        criterion.tags.every((tag) => (tags.get(tag) ?? 0) > seen) &&
        (criterion.types.length === 0 ||
          criterion.types.some((type) => (types.get(type) ?? 0) > seen)),
    );
  }

  return (append) => {
    if (events >= EVENTS_PER_BATCH || bytes >= BYTES_PER_BATCH) return false;
    if (append.outcome && keys.has(append.outcome.key)) return false;
    if (append.conditions.some(mayBreak)) return false;
    for (const row of append.rows) {
      types.set(row.type, ++events);
      for (const tag of row.tags) tags.set(tag, events);
    }
    if (append.outcome) keys.add(append.outcome.key);
    admitted.set(append.ticket, events);
    bytes += append.bytes;
    return true;
  };
}
