import { canonical } from '#messaging/internal';

type Fields = Record<string, unknown>;

const isObject = (json: unknown): json is Fields =>
  typeof json === 'object' && json !== null && !Array.isArray(json);

/** Whether stored JSON has fields that are not in what a schema has `read` of it. */
export function hasUnknownFields(stored: unknown, read: unknown): boolean {
  if (Array.isArray(stored) && Array.isArray(read)) {
    return stored.some((item, index) => hasUnknownFields(item, read[index]));
  }
  if (!isObject(stored) || !isObject(read)) return false;
  return Object.keys(stored).some(
    (key) => !Object.hasOwn(read, key) || hasUnknownFields(stored[key], read[key]),
  );
}

/**
 * The JSON to store in place of `stored`, of which a handler has `read` a part and made `next`. It
 * keeps the fields that the handler never saw. An item of a list keeps its own if it is unchanged,
 * or has changed in its place in a list that is as long as before.
 */
export function keepUnknownFields(stored: unknown, read: unknown, next: unknown): unknown {
  if (Array.isArray(stored) && Array.isArray(read) && Array.isArray(next)) {
    const places = new Map<string, number[]>();
    read.forEach((item, index) => {
      const text = canonical(item);
      if (!places.get(text)?.push(index)) places.set(text, [index]);
    });
    const found = next.map((item) => places.get(canonical(item))?.shift());
    const taken = new Set(found);
    return next.map((item: unknown, index): unknown => {
      const from = found[index];
      if (from !== undefined) return from < stored.length ? stored[from] : item;
      const inPlace = next.length === read.length && !taken.has(index);
      return inPlace ? keepUnknownFields(stored[index], read[index], item) : item;
    });
  }
  if (!isObject(stored) || !isObject(read) || !isObject(next)) return next;
  return Object.fromEntries([
    ...Object.entries(stored).filter(([key]) => !Object.hasOwn(read, key)),
    ...Object.keys(next).map((key) => [key, keepUnknownFields(stored[key], read[key], next[key])]),
  ]) as Fields;
}
