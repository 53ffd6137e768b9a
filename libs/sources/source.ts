import type { Database } from '#database';
import type { EventRecord, Interest, StoredEvent } from '#event-store/internal';
import type { UnitOfWork } from '#messaging';
import { advance, positionOf, type Replay, type Token } from './tokens/token.ts';

/** Turns a source's record into the events of interest in it. */
export type Decode = (record: EventRecord, interest: Interest) => readonly StoredEvent[];

/** A place in a source: its first event, its end, after a position, or at an instant. */
export type Place = 'tail' | 'head' | { readonly position: number } | { readonly time: Date };

/** The next records for a token. There may be none, if nothing in the stretch is of interest. */
export interface Stretch {
  readonly records: readonly EventRecord[];
  readonly era?: number;
  /** The token once the first `count` records have been handled. */
  tokenAfter(count: number): Token;
}

/** The part of a stretch of the log up to a position; undefined if `token` is there already. */
export function cutAt(stretch: Stretch, token: Token, upTo: number): Stretch | undefined {
  if (upTo <= positionOf(token)) return undefined;
  if (upTo >= positionOf(stretch.tokenAfter(stretch.records.length))) return stretch;
  const records = stretch.records.filter(({ position }) => position <= upTo);
  return {
    records,
    era: stretch.era,
    tokenAfter: (count) =>
      count < records.length ? stretch.tokenAfter(count) : advance(token, upTo),
  };
}

/** Where a streaming processor's events come from. One serves all its segments on a node. */
export interface Source {
  readonly decode: Decode;
  tokenAt(place: Place): Promise<Token>;
  /** How many events, and how many seconds, a position is behind. */
  lagOf(position: number): Promise<{ events: number; seconds: number }>;
  /** `token` is that of the segment which stands there. @internal */
  lagOf(position: number, token: Token | undefined): Promise<{ events: number; seconds: number }>;
  /** Undefined when the token has caught up. A unit that holds a connection reads on that. */
  next(token: Token, limit: number, unit?: UnitOfWork): Promise<Stretch | undefined>;
  /** The token that reads again from `to`, if a source other than the log can be reset. @internal */
  rewind?(token: Token, to: Token, batchSize?: Replay['batchSize']): Token;
  /** Hears that `next` may have more. Without it, it is only polled. */
  onNews?(listener: () => void): void;
  /** Forgets what has been read ahead. */
  forget?(): void;
}

/** A declared source other than the event store. */
export interface SourceFactory {
  open(database: Database): Source;
  /** `holder` is the processor, whose share of the pool the source reads with. @internal */
  open(database: Database, holder: string): Source;
  /** Its tokens say exactly what has been handled, so they can be split. @internal */
  readonly hasMarks?: boolean;
  describe(): object;
}
