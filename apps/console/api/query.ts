type Value = string | number | boolean;

/** A list repeats its name, and what is undefined is left out. */
export type Query = Readonly<Record<string, Value | readonly Value[] | undefined>>;

/** A path with its query string. */
export function withQuery(path: string, query: Query = {}): string {
  const pairs = Object.entries(query).flatMap(([name, given]) =>
    [given ?? []].flat().map((value) => [name, String(value)]),
  );
  return pairs.length > 0 ? `${path}?${new URLSearchParams(pairs).toString()}` : path;
}
