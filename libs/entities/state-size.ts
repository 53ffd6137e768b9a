const VALUE_BYTES = 16;
const OBJECT_BYTES = 48;
/** Deeper parts are not counted, so that a long chain cannot overflow the stack. */
const MOST_LEVELS = 200;

// State is frozen, and each new state shares most of its parts with the last.
const measured = new WeakMap<object, number>();

/** Roughly how many bytes of memory a frozen state takes, erring on the high side. */
export function sizeOf(value: unknown, level = 0): number {
  if (typeof value === 'string') return VALUE_BYTES + 2 * value.length;
  if (typeof value !== 'object' || value === null || level > MOST_LEVELS) return VALUE_BYTES;
  if (ArrayBuffer.isView(value)) return OBJECT_BYTES + value.byteLength;
  if (level === 0) return sizeOfParts(value, level);
  let bytes = measured.get(value);
  if (bytes === undefined) {
    // Counted as 0 while it is being measured, so that a cycle ends.
    measured.set(value, 0);
    measured.set(value, (bytes = sizeOfParts(value, level)));
  }
  return bytes;
}

function sizeOfParts(value: object, level: number): number {
  let bytes = OBJECT_BYTES;
  const add = (part: unknown) => (bytes += sizeOf(part, level + 1));
  if (Array.isArray(value) || value instanceof Set) for (const item of value) add(item);
  else if (value instanceof Map) value.forEach((item, key) => (add(key), add(item)));
  else {
    for (const key in value) {
      bytes += key.length;
      add((value as Record<string, unknown>)[key]);
    }
  }
  return bytes;
}
