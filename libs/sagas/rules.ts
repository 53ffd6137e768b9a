import type { Reply } from '#commands';
import type { Command, CommandType, Event, EventTable, EventType } from '#messaging/internal';
import type { Resolver } from './association.ts';
import type { SagaContext, Step } from './context.ts';

/** A saga's handler, without its types. */
export type Reaction = (state: never, given: never, context: SagaContext) => unknown;

interface EventRule extends Resolver {
  readonly run: Reaction;
  readonly always?: boolean;
}

type ByCommand = ReadonlyMap<string, { readonly type: CommandType; readonly run: Reaction }>;

/** The handlers that a saga declares itself. */
export interface OwnRules {
  readonly starts: EventTable<EventRule>;
  /** The keys by which an event starts a saga only if none is associated. */
  readonly uniqueKeys: readonly string[];
  readonly events: EventTable<EventRule>;
  readonly deadlines: ByCommand;
  readonly results: ByCommand;
  readonly refusals: ByCommand;
}

/** The step that an event calls for, and the association that says in which sagas. */
export interface Match {
  readonly key: string;
  readonly association: string;
  readonly step: Step;
  readonly always?: boolean;
}

/** Finds the one handler for a message: a saga's own before its base's, the most specific first. */
export class SagaRules {
  readonly own: OwnRules;
  /** Those of the sagas that it extends, nearest first. */
  readonly inherited: readonly OwnRules[];
  readonly #all: readonly OwnRules[];

  constructor(own: OwnRules, inherited: readonly OwnRules[] = []) {
    this.own = own;
    this.inherited = inherited;
    this.#all = [own, ...inherited];
  }

  get eventTypes(): Map<string, EventType> {
    return new Map(this.#all.flatMap(({ starts, events }) => [...starts.types, ...events.types]));
  }

  /** The names of the events that start it. */
  get startingEvents(): string[] {
    return this.#all.flatMap(({ starts }) => [...starts.types.keys()]);
  }

  /** The key by which an event of this name starts a saga, if it does. @internal */
  startKeyOf(event: string): string | undefined {
    return this.#find((own) => own.starts.lookUp(event)[0])?.key;
  }

  /** The commands or deadlines that it has a handler of this kind for. @internal */
  typesOf(kind: 'deadlines' | 'results' | 'refusals'): CommandType[] {
    return this.#all.flatMap((own) => [...own[kind].values()].map(({ type }) => type));
  }

  /** Whether an event starts a saga by this key only if none is associated. */
  isUniqueKey(key: string): boolean {
    return this.#all.some(({ uniqueKeys }) => uniqueKeys.includes(key));
  }

  /** Whether events find sagas only by such keys. */
  get findsByUniqueKeys(): boolean {
    return this.#all.every(({ events }) =>
      [...events.types.keys()].every((name) =>
        events.lookUp(name).every(({ key }) => this.isUniqueKey(key)),
      ),
    );
  }

  /** How an event starts a saga, or moves the running ones on. */
  forEvent(kind: 'starts' | 'events', event: Event): Match | undefined {
    const rule = this.#find((own) => own[kind].lookUp(event.name)[0]);
    const association = rule?.resolve(event);
    if (!rule || association === undefined) return undefined;
    const { key, always, run } = rule;
    return { key, association, always, step: stepOf(run, event.payload) };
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
    return this.#all.map(pick).find((rule) => rule !== undefined);
  }
}

function stepOf(run: Reaction, given: unknown): Step {
  return (state, context) => run(state as never, given as never, context);
}
