import type { Reply } from '#commands';
import type { Command, CommandType, Event, EventTable, EventType } from '#messaging';
import type { Resolver } from './association.ts';
import type { SagaContext, Step } from './context.ts';

/** A saga's handler, without its types. */
export type Reaction = (state: never, given: never, context: SagaContext) => unknown;

interface EventRule {
  readonly resolve: Resolver;
  readonly run: Reaction;
  readonly always?: boolean;
}

type ByCommand = ReadonlyMap<string, { readonly type: CommandType; readonly run: Reaction }>;

/** The handlers that a saga declares itself. */
export interface OwnRules {
  readonly starts: EventTable<EventRule>;
  readonly events: EventTable<EventRule>;
  readonly deadlines: ByCommand;
  readonly results: ByCommand;
  readonly refusals: ByCommand;
}

/** The step that an event calls for, and the association that says in which sagas. */
export interface Match {
  readonly association: string;
  readonly step: Step;
  readonly always?: boolean;
}

/** Finds the one handler for a message: a saga's own before its base's, the most specific first. */
export class SagaRules {
  readonly own: OwnRules;
  readonly base: SagaRules | undefined;

  constructor(own: OwnRules, base?: SagaRules) {
    this.own = own;
    this.base = base;
  }

  get eventTypes(): Map<string, EventType> {
    const { starts, events } = this.own;
    return new Map([...(this.base?.eventTypes ?? []), ...starts.types, ...events.types]);
  }

  /** How an event starts a saga, or moves the running ones on. */
  forEvent(kind: 'starts' | 'events', event: Event): Match | undefined {
    const rule = this.#find((own) => own[kind].lookUp(event.name)[0]);
    const association = rule?.resolve(event);
    if (!rule || association === undefined) return undefined;
    return { association, step: stepOf(rule.run, event.payload), always: rule.always };
  }

  deadline(name: string): CommandType | undefined {
    return this.#find((own) => own.deadlines.get(name))?.type;
  }

  forDeadline({ name, payload }: Command): Step | undefined {
    const rule = this.#find((own) => own.deadlines.get(name));
    return rule && stepOf(rule.run, payload);
  }

  forReply({ name, payload: command }: Command, reply: Reply): Step | undefined {
    const rule = this.#find((own) => (reply.refusal ? own.refusals : own.results).get(name));
    const answer = reply.refusal ? { refusal: reply.refusal } : { result: reply.result };
    return rule && stepOf(rule.run, { command, ...answer });
  }

  #find<Rule>(pick: (own: OwnRules) => Rule | undefined): Rule | undefined {
    return pick(this.own) ?? (this.base && this.base.#find(pick));
  }
}

function stepOf(run: Reaction, given: unknown): Step {
  return (state, context) => run(state as never, given as never, context);
}
