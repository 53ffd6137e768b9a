import { matches, type Criteria } from '#event-store/internal';
import { halvesOf, overlapOf, owns, parentOf, wholeSegment, type Segment } from './segment.ts';

/** A replay in progress. */
export interface Replay {
  /** Events up to here have been handled before. */
  readonly until: number;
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
  readonly replay?: Replay;
}

/**
 * A segment's progress. It is nearly always one share, and so one position. It has more from when
 * halves at different positions are merged until the slower has caught up.
 */
export interface Token {
  readonly shares: readonly Share[];
  /** What a source other than the log needs to remember besides a position. */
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
  { shares, mark }: Token,
  hash: number,
  event: { position: number; name: string; tags: readonly string[] },
): 'new' | 'replayed' | undefined {
  if (mark !== undefined) return 'new';
  const share = shares.find((one) => owns(one, hash));
  if (!share || event.position <= share.position) return undefined;
  if (!share.replay || event.position > share.replay.until) return 'new';
  const filter = share.replay.filters.find(({ until }) => event.position <= until);
  return !filter || matches(filter.criteria, event) ? 'replayed' : undefined;
}

/** The token after every event up to `to` has been handled. */
export function advance({ shares }: Token, to: number): Token {
  return tidy(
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
  return tidy(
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
export function narrow({ shares }: Token, segment: Segment): Token {
  return tidy(
    shares.flatMap((share) => {
      const overlap = overlapOf(share, segment);
      return overlap ? { ...share, ...overlap } : [];
    }),
  );
}

/** The token of the segment that two halves make. Each half goes on from where it was. */
export function join(a: Token, b: Token): Token {
  return tidy([...a.shares, ...b.shares]);
}

/** Whether `a` has come at least as far as `b`, for every sequence. */
export function covers(a: Token, b: Token): boolean {
  return pairs(a, b).every(([ours, theirs]) => ours.position >= theirs.position);
}

/** The furthest token that both cover. */
export function lowerBound(a: Token, b: Token): Token {
  return tidy(pairs(a, b).map(([x, y]) => (y.position < x.position ? y : x)));
}

/** The nearest token that covers both. */
export function upperBound(a: Token, b: Token): Token {
  return tidy(pairs(a, b).map(([x, y]) => (y.position > x.position ? y : x)));
}

function pairs(a: Token, b: Token): [Share, Share][] {
  return a.shares.flatMap((x) =>
    b.shares.flatMap((y): [Share, Share][] => {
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

// Halves that have come equally far become one share again.
function tidy(shares: readonly Share[]): Token {
  const progress = ({ position, replay }: Share) => JSON.stringify([position, replay]);
  for (const share of shares.length > 1 ? shares : []) {
    const parent = parentOf(share);
    const [, upper] = halvesOf(parent);
    const twin = shares.find(({ id, mask }) => id === upper.id && mask === upper.mask);
    if (!twin || twin === share || progress(twin) !== progress(share)) continue;
    const others = shares.filter((other) => other !== share && other !== twin);
    return tidy([...others, { ...share, ...parent }]);
  }
  return { shares: shares.toSorted((a, b) => a.id - b.id) };
}
