import type { Execute } from '#database/internal';
import { defineResource, type NewEvent, type UnitOfWork } from '#messaging';
import type { Condition, ConsistencyMarker } from './marker.ts';
import type { NewKey } from './vault.ts';

const resource = defineResource<Decision>('decision');

/** Appends a unit's events on the conditions of its decision. */
export interface Appender {
  /** Set if it has something to store even where the unit has no events. */
  readonly outcome?: unknown;
  append(events: readonly NewEvent[], transaction?: Execute): Promise<ConsistencyMarker>;
}

/** What a unit of work has read from the store, and so what its commit depends on. */
export class Decision {
  /** One for each read, with its own criteria and marker. A failed nested unit's reads stay. */
  readonly conditions: Condition[] = [];
  /** The keys that the unit has made for personal data. They are stored if what needs them is. */
  readonly keys: NewKey[] = [];
  /** Of the last event that was stored or, if none was, of the last that was read. */
  position = 0;
  /** Where the unit's events end, once they are stored. */
  appended: ConsistencyMarker | undefined;
  /** Takes the place of a plain append. A command has one, to share a commit with its entity's others. */
  appender: Appender | undefined;
  #remembered = false;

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

  /** Whether what was read may never have been true all at once, at any time during the unit. */
  get needsConfirming(): boolean {
    return this.#remembered || this.conditions.length > 1;
  }
}
