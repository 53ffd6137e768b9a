import { FrameworkError } from '../errors/framework-error.ts';
import type { EventType, Tagged } from './event.ts';

/** One event, or a group of events written as a list. */
export type EventSelector = EventType | readonly EventType[];

/** A selector that the compiler refuses if it is one event, and that has no tag of this key. */
export type EventWithTag<Key extends string> = (EventType & Tagged<Key>) | readonly EventType[];

/** The payload of the selected event, or of any in the group. */
export type PayloadOf<Selector extends EventSelector> = Selector extends readonly (infer Member)[]
  ? Member extends EventType<infer Payload>
    ? Payload
    : never
  : Selector extends EventType<infer Payload>
    ? Payload
    : never;

/** The events that a selector names. */
export function typesOf(selector: EventSelector): readonly EventType[] {
  return 'kind' in selector ? [selector] : selector;
}

interface Row<Value> {
  readonly selector: EventSelector | 'any';
  readonly value: Value;
}

// A group is less specific than a single event, and a larger group less than a smaller one.
function breadth({ selector }: Row<unknown>): number {
  if (selector === 'any') return Number.MAX_SAFE_INTEGER;
  return 'kind' in selector ? 0 : selector.length;
}

/** An immutable table of what to do for each event, which knows the most specific entry. */
export class EventTable<Value> {
  /** Every event that an entry names. */
  readonly types = new Map<string, EventType>();
  readonly #rows: readonly Row<Value>[];
  readonly #byName = new Map<string, Value[]>();
  readonly #catchAll: Value[] = [];

  constructor(rows: readonly Row<Value>[] = []) {
    this.#rows = rows;
    for (const { selector, value } of rows.toSorted((a, b) => breadth(a) - breadth(b))) {
      if (selector === 'any') {
        this.#catchAll.push(value);
        for (const values of this.#byName.values()) values.push(value);
        continue;
      }
      for (const type of typesOf(selector)) {
        if ((this.types.get(type.name) ?? type) !== type) {
          throw new FrameworkError('invalid-definition', `Two events are named ${type.name}.`);
        }
        this.types.set(type.name, type);
        this.#byName.set(type.name, [...(this.#byName.get(type.name) ?? []), value]);
      }
    }
  }

  /** Whether an entry takes events of any name. */
  get hasCatchAll(): boolean {
    return this.#catchAll.length > 0;
  }

  /** A copy with one more entry. Two for the same single event must differ by `rivals`. */
  with(
    selector: EventSelector | 'any',
    value: Value,
    rivals: (other: Value) => boolean = () => true,
  ): EventTable<Value> {
    if (this.#rows.some((row) => row.selector === selector && rivals(row.value))) {
      const names = selector === 'any' ? ['any event'] : typesOf(selector).map(({ name }) => name);
      throw new FrameworkError('duplicate-handler', `${names.join(', ')} is handled twice.`);
    }
    return new EventTable([...this.#rows, { selector, value }]);
  }

  /** The entries for an event, most specific first: its own, its groups', then the catch-all. */
  lookUp(name: string): readonly Value[] {
    return this.#byName.get(name) ?? this.#catchAll;
  }
}
