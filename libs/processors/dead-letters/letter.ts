import type { EventRecord } from '#event-store';

/** An event that a component failed at, or that waits behind one in its sequence. */
export interface DeadLetter {
  readonly id: number;
  readonly component: string;
  readonly sequence: string;
  readonly record: EventRecord;
  /** Null for a letter that has never been tried, because it was parked behind another. */
  readonly cause: string | null;
  readonly tries: number;
  readonly diagnostics: Readonly<Record<string, unknown>>;
  /** It was parked during a replay. */
  readonly replayed: boolean;
  /** It could not be read when it was parked, so its sequence is a guess. */
  readonly unreadable: boolean;
  readonly parkedAt: Date;
  readonly triedAt: Date | null;
}

/** A parked sequence. */
export interface DeadSequence {
  readonly id: number;
  readonly size: number;
  readonly first: DeadLetter;
}
