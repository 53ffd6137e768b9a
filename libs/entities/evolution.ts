import { EventTable, type Event, type EventSelector } from '#messaging/internal';
import { sourceOf } from '#releases/internal';
import { DELETED, type Life } from './model.ts';

/** Gives the state after an event. It never validates, and never changes the state it is given. */
export type Evolver<State, Payload, Next = State> = (
  state: State,
  payload: Payload,
  event: Event,
) => Next;

/** The concrete type of a polymorphic state that has these values. */
export type Variant<State, Match> = Extract<State, Match>;

interface Rule {
  readonly creates?: boolean;
  readonly match?: object;
  readonly evolve: Evolver<never, never, unknown>;
  /** The user's function, if there is one. @internal */
  readonly source?: (...given: never[]) => unknown;
}

/** Whether a state has the values that pick out a variant. */
export function isVariant(state: unknown, match: object): boolean {
  return Object.entries(match).every(([key, value]) => (state as never)[key] === value);
}

/** How events create, change and delete a state. Immutable: each addition gives a new one. */
export class Evolution {
  readonly rules: EventTable<Rule>;

  constructor(rules = new EventTable<Rule>()) {
    this.rules = rules;
  }

  /** What each event does, as data that differs when the code does. @internal */
  get outline(): unknown {
    // No event has an empty name, so that finds the evolver for any event.
    return ['', ...this.rules.types.keys()]
      .sort()
      .map((name) => [
        name,
        this.rules
          .lookUp(name)
          .map(({ creates, match, source }) => [creates, match, source && sourceOf(source)]),
      ]);
  }

  creating(selector: EventSelector, create: (payload: never, event: Event) => unknown): Evolution {
    const evolve: Rule['evolve'] = (_, payload, event) => create(payload, event);
    return this.#with(selector, { creates: true, evolve, source: create });
  }

  changing(selector: EventSelector | 'any', evolve: Rule['evolve'], match?: object): Evolution {
    return this.#with(selector, { evolve, match, source: evolve });
  }

  deleting(selector: EventSelector): Evolution {
    return this.#with(selector, { evolve: () => DELETED });
  }

  /** The state after an event, by the one most specific evolver. With none, it is unchanged. */
  apply(state: Life, event: Event): Life {
    if (state === DELETED) return state;
    const rules = this.rules.lookUp(event.name);
    const rule =
      state === undefined
        ? rules.find(({ creates }) => creates)
        : (rules.find(({ match }) => match && isVariant(state, match)) ??
          rules.find(({ creates, match }) => !creates && !match));
    if (!rule) return state;
    const next = rule.evolve(state as never, event.payload as never, event);
    if (next === undefined) throw new TypeError(`The evolver of ${event.name} returned no state.`);
    return next;
  }

  #with(selector: EventSelector | 'any', rule: Rule): Evolution {
    const rivals = (other: Rule) =>
      other.creates === rule.creates && JSON.stringify(other.match) === JSON.stringify(rule.match);
    return new Evolution(this.rules.with(selector, rule, rivals));
  }
}
