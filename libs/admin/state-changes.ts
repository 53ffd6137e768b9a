/** One place in a state that an event has changed. A side is absent where there was nothing. */
export interface Change {
  readonly path: string;
  readonly before?: unknown;
  readonly after?: unknown;
}

type Fields = Readonly<Record<string, unknown>>;

const MOST_CHANGES = 50;
const MOST_CHARACTERS = 2000;

/** Any state as JSON, also one that its schema could not store. */
export function jsonOf(state: unknown): unknown {
  const text = JSON.stringify(state, (_, value: unknown) => {
    if (typeof value === 'bigint') return String(value);
    return value instanceof Map || value instanceof Set ? [...value] : value;
  }) as string | undefined;
  return text === undefined ? undefined : JSON.parse(text);
}

/** How two states differ, and whether there are more changes than those given. */
export function changesOf(first: unknown, second: unknown): { changes: Change[]; more: boolean } {
  const changes: Change[] = [];
  // States share what has not changed, so most of a large one is passed over by identity.
  function compare(before: unknown, after: unknown, path: readonly string[]): void {
    if (before === after || changes.length > MOST_CHANGES) return;
    if (Array.isArray(before) && Array.isArray(after)) {
      for (let at = 0; at < Math.max(before.length, after.length); at++) {
        if (before[at] !== after[at]) compare(before[at], after[at], [...path, String(at)]);
      }
      return;
    }
    if (isPlain(before) && isPlain(after)) {
      const own = (state: Fields, key: string) =>
        Object.hasOwn(state, key) ? state[key] : undefined;
      for (const key of new Set([...Object.keys(before), ...Object.keys(after)])) {
        if (before[key] !== after[key]) compare(own(before, key), own(after, key), [...path, key]);
      }
      return;
    }
    const sides = [jsonOf(before), jsonOf(after)];
    if (JSON.stringify(sides[0]) === JSON.stringify(sides[1])) return;
    changes.push({ path: path.join('.'), before: brief(sides[0]), after: brief(sides[1]) });
  }
  compare(first ?? (isPlain(second) ? {} : first), second, []);
  return { changes: changes.slice(0, MOST_CHANGES), more: changes.length > MOST_CHANGES };
}

function isPlain(value: unknown): value is Fields {
  return (
    typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype
  );
}

function brief(json: unknown): unknown {
  const text = JSON.stringify(json ?? null);
  return text.length > MOST_CHARACTERS ? `${text.slice(0, MOST_CHARACTERS)}…` : json;
}
