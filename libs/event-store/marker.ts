import { erasureTag } from '#messaging/internal';
import type { Criteria } from './criteria.ts';

/** How far a read saw. An append on it fails if a match has arrived later. */
export class ConsistencyMarker {
  /** Before every event: any match is a conflict. */
  static readonly origin: ConsistencyMarker = new ConsistencyMarker(0);
  /** After every event that there will ever be: nothing is a conflict. */
  static readonly infinity: ConsistencyMarker = new ConsistencyMarker(Infinity);

  /** The last position that was seen. */
  readonly position: number;
  /** Which life of the database it was seen in. After a restore, positions mean other events. */
  readonly era: number | undefined;

  constructor(position: number, era?: number) {
    if (position !== Infinity && !(Number.isSafeInteger(position) && position >= 0)) {
      throw new RangeError(`A marker's position must be 0, 1, 2, …, not ${position}.`);
    }
    this.position = position;
    this.era = era;
  }

  /** The position of the first event that was not seen, from which a read resumes. */
  get resumeAt(): number {
    return this.position + 1;
  }

  lowerBound(other: ConsistencyMarker): ConsistencyMarker {
    return other.position < this.position ? other : this;
  }

  upperBound(other: ConsistencyMarker): ConsistencyMarker {
    return other.position > this.position ? other : this;
  }
}

/** Holds for as long as no event that matches the criteria lies after the marker. */
export interface Condition {
  readonly criteria: Criteria;
  readonly marker: ConsistencyMarker;
}

/** Holds for as long as a subject has not been erased. */
export function notErased(subject: string): Condition {
  return {
    criteria: [{ types: [], tags: [erasureTag(subject)] }],
    marker: ConsistencyMarker.origin,
  };
}
