import { defineResource, type UnitOfWork } from '#messaging';
import type { Criteria } from './criteria.ts';
import { ConsistencyMarker, type Condition } from './marker.ts';
import type { NewOutcome } from './outcomes.ts';
import { LetDown, type PendingAppend } from './pending-append.ts';

const resource = defineResource<Decision>('decision');

/** What a unit of work has read from the store, and so what its commit depends on. */
export class Decision {
  /** One for each read, with its own criteria and marker. A failed nested unit's reads stay. */
  readonly conditions: Condition[] = [];
  /** Of the last event that was stored or, if none was, of the last that was read. */
  position = 0;
  /** Where the unit's events end, once they are stored. */
  appended: ConsistencyMarker | undefined;
  /** Makes the outcome to store with the events, when they are final. */
  outcome: (() => NewOutcome) | undefined;
  /** Hears that the unit's events have joined the queue for a group commit. */
  onQueued: ((append: PendingAppend) => void) | undefined;
  #remembered = false;
  #leader: PendingAppend | undefined;

  static of({ root }: UnitOfWork): Decision {
    return root.get(resource) ?? root.set(resource, new Decision());
  }

  static find({ root }: UnitOfWork): Decision | undefined {
    return root.get(resource);
  }

  /** Notes a read whose last match lay at `lastMatch`, and whether it came from memory. */
  restOn(condition: Condition, lastMatch: number, remembered: boolean): void {
    this.conditions.push(condition);
    this.position = Math.max(this.position, lastMatch);
    this.#remembered ||= remembered;
  }

  /** Notes a read that took the events of a pending append, on the same criteria, for granted. */
  follow(leader: PendingAppend, criteria: Criteria): void {
    this.#leader = leader;
    this.restOn({ criteria, marker: ConsistencyMarker.origin, leader: leader.ticket }, 0, true);
  }

  /**
   * Waits for the append that it follows, if any, and throws `LetDown` unless that is stored.
   * Only a plain append can go without this.
   */
  awaitLeader(): Promise<void> | undefined {
    return this.#leader?.stored.then(
      ({ position }) => {
        this.position = Math.max(this.position, position);
        this.#leader = undefined;
      },
      () => Promise.reject(new LetDown()),
    );
  }

  /** Whether what was read may never have been true all at once, at any time during the unit. */
  get needsConfirming(): boolean {
    return this.#remembered || this.conditions.length > 1;
  }
}
