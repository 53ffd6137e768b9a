/** Progress through a serial column: its highest value seen, and the lower ones not yet seen. */
export interface GapMark {
  readonly highest: number;
  /** Each a value, and when it was first missed. */
  readonly gaps: readonly (readonly [value: number, sinceMs: number])[];
}

/** Progress through a timestamp column: its latest time seen, and the rows seen shortly before. */
export interface LookBackMark {
  readonly latestMs: number;
  /** Every row before this time is handled or given up. Marks of format version 1 do not say. */
  readonly fromMs?: number | undefined;
  /** Each a row's id and time, for as long as the time is within the window. */
  readonly seen: readonly (readonly [id: string, timeMs: number])[];
}

/** The set of records that have been handled: all up to a position, unless a mark says otherwise. */
export interface Handled {
  readonly position: number;
  /** What a source other than the log needs to remember besides a position. */
  readonly mark?: unknown;
}

type Place = { readonly position: number; readonly id?: string };

/** The operations of sets, for one kind of mark. */
interface Sets<Mark> {
  /** The mark of everything up to a position. */
  upTo(position: number): Mark;
  positionOf(mark: Mark): number;
  has(mark: Mark, record: Place): boolean;
  contains(a: Mark, b: Mark): boolean;
  intersection(a: Mark, b: Mark): Mark;
  union(a: Mark, b: Mark): Mark;
}

const indexes = new WeakMap<object, Set<unknown>>();

function isListed(list: readonly (readonly unknown[])[], key: unknown): boolean {
  let keys = indexes.get(list);
  if (!keys) indexes.set(list, (keys = new Set(list.map(([first]) => first))));
  return keys.has(key);
}

const bothLists = <Entry extends readonly unknown[]>(a: readonly Entry[], b: readonly Entry[]) =>
  a.concat(b.filter(([key]) => !isListed(a, key)));

const hasValue = ({ highest, gaps }: GapMark, value: number) =>
  value <= highest && !isListed(gaps, value);

const serial: Sets<GapMark> = {
  upTo: (highest) => ({ highest, gaps: [] }),
  positionOf: ({ highest }) => highest,
  has: (mark, { position }) => hasValue(mark, position),
  contains: (a, b) => b.highest <= a.highest && a.gaps.every(([gap]) => !hasValue(b, gap)),
  intersection(a, b) {
    const all = bothLists(a.gaps, b.gaps);
    let highest = Math.min(a.highest, b.highest);
    while (isListed(all, highest)) highest--;
    return { highest, gaps: all.filter(([gap]) => gap < highest) };
  },
  union: (a, b) => ({
    highest: Math.max(a.highest, b.highest),
    gaps: bothLists(a.gaps, b.gaps).filter(([gap]) => !hasValue(a, gap) && !hasValue(b, gap)),
  }),
};

const hasRow = ({ fromMs = -Infinity, seen }: LookBackMark, id: unknown, timeMs: number) =>
  timeMs < fromMs || isListed(seen, id);

// Where a mark does not say where its window starts, both are taken to have windows of one length.
function byWindow(a: LookBackMark, b: LookBackMark): [earlier: LookBackMark, later: LookBackMark] {
  const known = a.fromMs !== undefined && b.fromMs !== undefined;
  const difference = known ? a.fromMs - b.fromMs : a.latestMs - b.latestMs;
  return difference > 0 ? [b, a] : [a, b];
}

const lookBack: Sets<LookBackMark> = {
  upTo: (latestMs) => ({ latestMs, fromMs: latestMs + 1, seen: [] }),
  positionOf: ({ latestMs }) => latestMs,
  has: (mark, { id, position }) => hasRow(mark, id, position),
  contains: (a, b) => byWindow(b, a)[1] === a && b.seen.every(([id, ms]) => hasRow(a, id, ms)),
  intersection(a, b) {
    const [earlier, later] = byWindow(a, b);
    const seen = earlier.seen.filter(([id, timeMs]) => hasRow(later, id, timeMs));
    return { latestMs: Math.min(a.latestMs, b.latestMs), fromMs: earlier.fromMs, seen };
  },
  union(a, b) {
    const { fromMs } = byWindow(a, b)[1];
    const seen = bothLists(a.seen, b.seen).filter(([, timeMs]) => timeMs >= (fromMs ?? -Infinity));
    return { latestMs: Math.max(a.latestMs, b.latestMs), fromMs, seen };
  },
};

function setsOf({ mark }: Handled): Sets<unknown> | undefined {
  if (typeof mark !== 'object' || mark === null) return undefined;
  return 'gaps' in mark ? serial : 'seen' in mark ? lookBack : undefined;
}

/** The marks of two reaches, if they can be compared by more than their positions. */
function marksOf(a: Handled, b: Handled): [Sets<unknown>, unknown, unknown] | undefined {
  const sets = setsOf(a) ?? setsOf(b);
  if (!sets || [a, b].some((one) => one.mark !== undefined && setsOf(one) !== sets))
    return undefined;
  return [sets, a.mark ?? sets.upTo(a.position), b.mark ?? sets.upTo(b.position)];
}

/** Whether a record has been handled. A source with marks of its own is trusted to bring none twice. */
export function hasHandled(handled: Handled, record: Place): boolean {
  if (handled.mark === undefined) return record.position <= handled.position;
  return setsOf(handled)?.has(handled.mark, record) ?? false;
}

/** Whether `a` has handled all that `b` has. */
export function contains(a: Handled, b: Handled): boolean {
  const [sets, x, y] = marksOf(a, b) ?? [];
  return sets ? sets.contains(x, y) : a.position >= b.position;
}

/** What both have handled. The rest of the result is that of the one with the lower position. */
export function intersection<Some extends Handled>(a: Some, b: Some): Some {
  return combine('intersection', a, b, b.position < a.position ? b : a);
}

/** What either has handled. The rest of the result is that of the one with the higher position. */
export function union<Some extends Handled>(a: Some, b: Some): Some {
  return combine('union', a, b, b.position > a.position ? b : a);
}

function combine<Some>(
  operation: 'intersection' | 'union',
  a: Handled,
  b: Handled,
  rest: Some,
): Some {
  const [sets, x, y] = marksOf(a, b) ?? [];
  if (!sets) return rest;
  const mark = sets[operation](x, y);
  return { ...rest, position: sets.positionOf(mark), mark };
}
