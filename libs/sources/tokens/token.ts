import { matches, type Criteria } from '#event-store/internal';
import { contains, hasHandled, intersection, union } from './handled.ts';
import { halvesOf, overlapOf, owns, parentOf, wholeSegment, type Segment } from './segment.ts';

/** A replay in progress. */
export interface Replay {
  /** Events up to here have been handled before. */
  readonly until: number;
  /** Which of them, exactly, if the source has marks. */
  readonly mark?: unknown;
  /** The first whose `until` is not below an event's position says whether it is delivered. */
  readonly filters: readonly { readonly until: number; readonly criteria: Criteria }[];
  /** Events in one transaction. */
  readonly batchSize?: number | 'all';
  /** Its first batch has been committed. */
  readonly started?: boolean;
}

/** How far the sequences of one part of a segment have come. */
export interface Share extends Segment {
  readonly position: number;
  /** What a source other than the log needs to remember besides a position. */
  readonly mark?: unknown;
  readonly replay?: Replay;
}

/**
 * A segment's progress. It is nearly always one share, and so one position. It has more from when
 * halves at different positions are merged until the slower has caught up.
 */
export interface Token {
  readonly shares: readonly Share[];
  /** The mark of every share that has none of its own. */
  readonly mark?: unknown;
}

/** The token of a segment that has handled every event up to this position. */
export function tokenAt(position: number, { id, mask }: Segment = wholeSegment): Token {
  return { shares: [{ id, mask, position }] };
}

/** The position up to which every sequence has been handled. */
export function positionOf({ shares }: Token): number {
  return Math.min(...shares.map(({ position }) => position));
}

/** The replay that ends last, if any is in progress. */
export function replayOf({ shares }: Token): Replay | undefined {
  return shares.flatMap(({ replay }) => replay ?? []).sort((a, b) => b.until - a.until)[0];
}

/** Whether an event of this sequence is still to be handled, and if so whether not for the first time. */
export function needOf(
  token: Token,
  hash: number,
  event: { position: number; id?: string; name: string; tags: readonly string[] },
): 'new' | 'replayed' | undefined {
  const share = sharesOf(token).find((one) => owns(one, hash));
  if (!share || hasHandled(share, event)) return undefined;
  const { replay } = share;
  if (!replay || !hasHandled({ position: replay.until, mark: replay.mark }, event)) return 'new';
  const filter = replay.filters.find(({ until }) => event.position <= until);
  return !filter || matches(filter.criteria, event) ? 'replayed' : undefined;
}

/** The token after every event up to `to` has been handled. */
export function advance({ shares }: Token, to: number): Token {
  return tokenOf(
    shares.map(({ id, mask, position, replay }) =>
      shareAt({ id, mask }, Math.max(position, to), replay && { ...replay, started: true }),
    ),
  );
}

/** The token from which the events after `to` are delivered again: all, or those that match. */
export function rewind(
  { shares }: Token,
  to: number,
  { criteria, batchSize }: { criteria?: Criteria; batchSize?: Replay['batchSize'] } = {},
): Token {
  return tokenOf(
    shares.map(({ id, mask, position, replay }) => {
      // What an unfinished replay still owes is delivered too, whatever the new criteria.
      const owed = (replay?.filters ?? []).map((filter) => ({
        until: filter.until,
        criteria: [...filter.criteria, ...(criteria ?? [])],
      }));
      const filters = criteria ? [{ until: position, criteria }, ...owed] : [];
      return shareAt({ id, mask }, to, { until: replay?.until ?? position, filters, batchSize });
    }),
  );
}

/** The part of a token that concerns a segment. */
export function narrow(token: Token, segment: Segment): Token {
  return tokenOf(
    sharesOf(token).flatMap((share) => {
      const overlap = overlapOf(share, segment);
      return overlap ? { ...share, ...overlap } : [];
    }),
  );
}

/** The token of the segment that two halves make. Each half goes on from where it was. */
export function join(a: Token, b: Token): Token {
  return tokenOf([...sharesOf(a), ...sharesOf(b)]);
}

/** Whether `a` has handled all that `b` has, for every sequence that both are for. */
export function covers(a: Token, b: Token): boolean {
  return pairs(a, b).every(([ours, theirs]) => contains(ours, theirs));
}

/** The token of just what both have handled. */
export function lowerBound(a: Token, b: Token): Token {
  return tokenOf(pairs(a, b).map(([x, y]) => intersection(x, y)));
}

/** The token of all that either has handled. */
export function upperBound(a: Token, b: Token): Token {
  return tokenOf(pairs(a, b).map(([x, y]) => union(x, y)));
}

/** A token's shares, each with its mark. */
export function sharesOf({ shares, mark }: Token): readonly Share[] {
  return mark === undefined ? shares : shares.map((share) => ({ mark, ...share }));
}

/** Whether every share has handled the same. */
export function areLevel(shares: readonly Share[]): boolean {
  return shares.every(
    (one) => contains(one, shares[0] as Share) && contains(shares[0] as Share, one),
  );
}

function pairs(a: Token, b: Token): [Share, Share][] {
  return sharesOf(a).flatMap((x) =>
    sharesOf(b).flatMap((y): [Share, Share][] => {
      const overlap = overlapOf(x, y);
      return overlap
        ? [
            [
              { ...x, ...overlap },
              { ...y, ...overlap },
            ],
          ]
        : [];
    }),
  );
}

function shareAt(segment: Segment, position: number, replay: Replay | undefined): Share {
  if (!replay || position >= replay.until) return { ...segment, position };
  const filters = replay.filters.filter(({ until }) => until > position);
  return { ...segment, position, replay: { ...replay, filters } };
}

/** The token of some shares. Halves that have come equally far become one share again. */
export function tokenOf(shares: readonly Share[]): Token {
  const isAlike = (a: Share, b: Share) =>
    areLevel([a, b]) && JSON.stringify(a.replay) === JSON.stringify(b.replay);
  for (const share of shares.length > 1 ? shares : []) {
    const parent = parentOf(share);
    const [, upper] = halvesOf(parent);
    const twin = shares.find(({ id, mask }) => id === upper.id && mask === upper.mask);
    if (!twin || twin === share || !isAlike(twin, share)) continue;
    const others = shares.filter((other) => other !== share && other !== twin);
    return tokenOf([...others, { ...share, ...parent }]);
  }
  const whole = shares.find(({ mask }) => mask === 0);
  // Format version 1 looks for the mark here, and takes every row that it finds with it for its own and
  // for new. It fails on any other token, rather than handle rows twice.
  if (whole?.mark !== undefined && !whole.replay)
    return { ...tokenAt(whole.position), mark: whole.mark };
  return { shares: shares.toSorted((a, b) => a.id - b.id) };
}
