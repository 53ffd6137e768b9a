import {
  checkMarks,
  checkName,
  checkOptions,
  EventTable,
  FrameworkError,
} from '#messaging/internal';
import type { CommandType, EventSelector, PayloadOf, Refusal } from '#messaging';
import type { DeadLetterOptions, Place } from '#processors';
import type { z } from 'zod';
import { resolverOf, type Association } from './association.ts';
import type { SagaContext } from './context.ts';
import { SagaRules, type OwnRules, type Reaction } from './rules.ts';

/** What a saga is declared with. */
export interface SagaOptions<State> {
  readonly state: z.ZodType<State>;
  /** Of the state. Raise it, and give `upgrade`, when running sagas would not fit the schema. */
  readonly version?: number;
  /** Makes today's state, as JSON, of one that was stored under an earlier version. */
  readonly upgrade?: (stored: unknown, version: number) => unknown;
  /** Where its processor starts when it is new: the head, unless given. */
  readonly startAt?: Place;
  readonly segments?: number;
  /**
   * Puts all sagas of this kind in one sequence, so that they handle events strictly in the log's
   * order. A saga needs this to `associate` itself by a key that also starts it.
   */
  readonly sequential?: boolean;
  readonly deadLetters?: Partial<DeadLetterOptions>;
}

/** Returns the new state, or nothing to keep the old. */
type Next<State> = State | void | Promise<State | void>;

type Handler<State, Given> = (state: State, given: Given, context: SagaContext) => Next<State>;

/** A long-running process. Each addition gives a new definition. */
export class Saga<State> {
  readonly name: string;
  readonly options: SagaOptions<State>;
  readonly rules: SagaRules;

  constructor(name: string, options: SagaOptions<State>, rules: SagaRules) {
    this.name = name;
    this.options = options;
    this.rules = rules;
  }

  /** An event that starts a saga and associates it: if none is associated yet, or `always`. */
  startedBy<Selector extends EventSelector>(
    selector: Selector,
    association: Association<PayloadOf<Selector>>,
    start: (payload: PayloadOf<Selector>, context: SagaContext) => State | Promise<State>,
    options: { always?: boolean } = {},
  ): Saga<State> {
    checkOptions(`A start of ${this.name}`, options, ['always']);
    const { always = false } = options;
    const run = (_: never, payload: never, context: SagaContext) => start(payload, context);
    const rule = { ...resolverOf(association), run, always };
    const { starts, uniqueKeys } = this.rules.own;
    return this.#with({
      starts: starts.with(selector, rule),
      uniqueKeys: always ? uniqueKeys : [...uniqueKeys, rule.key],
    });
  }

  /** Handles an event, or any of a list, in each associated saga. The most specific one runs. */
  on<Selector extends EventSelector>(
    selector: Selector,
    association: Association<PayloadOf<Selector>>,
    run: Handler<State, PayloadOf<Selector>>,
  ): Saga<State> {
    const rule = { ...resolverOf(association), run };
    return this.#with({ events: this.rules.own.events.with(selector, rule) });
  }

  /** Handles a deadline that the saga has scheduled. */
  onDeadline<Payload>(deadline: CommandType<Payload>, run: Handler<State, Payload>): Saga<State> {
    if (!deadline.isDeadline) {
      const message = `${deadline.name} is a command. Declare it with defineDeadline.`;
      throw new FrameworkError('invalid-definition', message);
    }
    return this.#withReaction('deadlines', deadline, run);
  }

  /** Handles the result of a command that the saga has sent. */
  onResult<Payload, Result>(
    command: CommandType<Payload, Result>,
    run: Handler<State, { command: Payload; result: Result }>,
  ): Saga<State> {
    return this.#withReaction('results', command, run);
  }

  /** Handles a definite no to a command that the saga has sent, so that it can compensate. */
  onRefusal<Payload>(
    command: CommandType<Payload>,
    run: Handler<State, { command: Payload; refusal: Refusal }>,
  ): Saga<State> {
    return this.#withReaction('refusals', command, run);
  }

  /** Takes on another saga's handlers. This one's own come first, then earlier bases'. */
  extending(base: Saga<State>): Saga<State> {
    const inherited = [...this.rules.inherited, base.rules.own, ...base.rules.inherited];
    return new Saga(this.name, this.options, new SagaRules(this.rules.own, inherited));
  }

  #withReaction(
    kind: 'deadlines' | 'results' | 'refusals',
    type: CommandType,
    run: Reaction,
  ): Saga<State> {
    const known = this.rules.own[kind];
    if (known.has(type.name)) {
      throw new FrameworkError('duplicate-handler', `${this.name} handles ${type.name} twice.`);
    }
    return this.#with({ [kind]: new Map([...known, [type.name, { type, run }]]) });
  }

  #with(changes: Partial<OwnRules>): Saga<State> {
    const { own, inherited } = this.rules;
    return new Saga(this.name, this.options, new SagaRules({ ...own, ...changes }, inherited));
  }
}

/** A saga of any state. */
export interface SagaDefinition {
  readonly name: string;
  readonly options: SagaOptions<unknown>;
  readonly rules: SagaRules;
}

/** Declares a saga. Its name is also its processor's. Follow it with `startedBy` and `on`. */
export function defineSaga<State extends object>(
  name: string,
  options: SagaOptions<State>,
): Saga<State> {
  checkOptions(name, options, [
    'state',
    'version',
    'upgrade',
    'startAt',
    'segments',
    'sequential',
    'deadLetters',
  ]);
  checkMarks(name, options.state);
  const own: OwnRules = {
    starts: new EventTable(),
    uniqueKeys: [],
    events: new EventTable(),
    deadlines: new Map(),
    results: new Map(),
    refusals: new Map(),
  };
  return new Saga(checkName(name), options, new SagaRules(own));
}
