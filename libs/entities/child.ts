import {
  checkName,
  checkOptions,
  type Event,
  type EventSelector,
  type PayloadOf,
} from '#messaging/internal';
import type { z } from 'zod';
import { Evolution, type Evolver } from './evolution.ts';

/** An entity that lives inside another's state, and gets the messages that carry its key. */
export class Child<State, Key extends string = never> {
  readonly name: string;
  /** The field, in its state and in messages, that tells it from its siblings. */
  readonly key: Key | undefined;
  readonly evolution: Evolution;

  constructor(name: string, key: Key | undefined, evolution: Evolution) {
    this.name = name;
    this.key = key;
    this.evolution = evolution;
  }

  /** The event that adds it to its parent. */
  createdBy<Selector extends EventSelector>(
    selector: Selector,
    create: (payload: PayloadOf<Selector>, event: Event) => State,
  ): Child<State, Key> {
    return new Child(this.name, this.key, this.evolution.creating(selector, create));
  }

  /** The evolver for an event, or for a list of events. It runs before its parent's. */
  on<Selector extends EventSelector>(
    selector: Selector,
    evolve: Evolver<State, PayloadOf<Selector>>,
  ): Child<State, Key> {
    return new Child(this.name, this.key, this.evolution.changing(selector, evolve));
  }

  /** The event that removes it from its parent. */
  deletedBy(selector: EventSelector): Child<State, Key> {
    return new Child(this.name, this.key, this.evolution.deleting(selector));
  }
}

/** Declares a child entity. One that lives in a list needs a `key`. */
export function defineChild<State, const Key extends keyof State & string = never>(
  name: string,
  options: { state: z.ZodType<State>; key?: Key },
): Child<State, Key> {
  checkOptions(name, options, ['state', 'key']);
  return new Child(checkName(name), options.key, new Evolution());
}
