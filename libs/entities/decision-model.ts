import type { Criteria, Interest, Model } from '#event-store/internal';
import { checkName, checkOptions, checkTagKeys, deepFreeze } from '#messaging/internal';
import { FrameworkError, listTags, typesOf } from '#messaging/internal';
import type { Event, EventWithTag, PayloadOf, Tags } from '#messaging/internal';
import type { z } from 'zod';
import { Evolution, type Evolver } from './evolution.ts';
import type { Life, SourcedModel } from './model.ts';
import { checkSnapshotPolicy, type SnapshotPolicy } from './snapshot-policy.ts';

/** What a decision model is declared with. */
export interface DecisionModelOptions<Id, State, Wanted = Tags | readonly Tags[]> {
  /** The tags that its events must all have; with a list, those of any item. */
  readonly tags: (id: Id) => Wanted;
  /** The state before any event. Use null rather than undefined for "nothing". */
  readonly initial: State;
  /** Only the latest event counts, so only that is read. Its evolver is given `initial`. */
  readonly latestOnly?: boolean;
  /** When the state is saved, and the schema that describes all of it. */
  readonly snapshots?: SnapshotPolicy<NoInfer<State>> & {
    readonly schema: z.ZodType<NoInfer<State>>;
  };
}

/** The keys that each of a model's events must have. With a list of alternatives, that is not known. */
type RequiredKeys<Wanted> = [Wanted] extends [Tags]
  ? { [Key in keyof Wanted & string]: Wanted[Key] extends string ? Key : never }[keyof Wanted &
      string]
  : string;

/** Just the state that one rule needs, folded from the events of any number of entities. */
export class DecisionModel<Id, State, Tag extends string = string>
  implements Model<Id, State>, SourcedModel<Id>
{
  declare readonly stateOf?: (id: Id) => State;
  readonly keptAs = 'events';
  readonly isEntity = false;
  readonly name: string;
  readonly initial: State;
  readonly interest: Interest;
  /** @internal */
  readonly needsOnlyLatest: boolean;
  /** @internal */
  readonly snapshots: SourcedModel['snapshots'];
  readonly #options: DecisionModelOptions<Id, State>;
  readonly #evolution: Evolution;

  constructor(name: string, options: DecisionModelOptions<Id, State>, evolution: Evolution) {
    this.name = name;
    this.initial = deepFreeze(options.initial);
    this.interest = evolution.rules;
    this.needsOnlyLatest = options.latestOnly ?? false;
    this.snapshots = options.snapshots;
    this.#options = options;
    this.#evolution = evolution;
  }

  /** The evolver for an event, or a list of events. Only events with one can conflict. */
  on<Selector extends EventWithTag<Tag>>(
    selector: Selector,
    evolve: Evolver<State, PayloadOf<Selector>>,
  ): DecisionModel<Id, State> {
    checkTagKeys(this.name, this.#sampleKeys(), typesOf(selector), { hasMoreEvents: true });
    return new DecisionModel(this.name, this.#options, this.#evolution.changing(selector, evolve));
  }

  /** @internal */
  get outline(): unknown {
    return [this.initial, this.#evolution.outline];
  }

  criteriaFor(id: Id): Criteria {
    const types = [...this.interest.types.keys()];
    return [this.#options.tags(id)].flat().map((tags) => ({ types, tags: listTags(tags) }));
  }

  evolve(state: Life, event: Event): Life {
    return this.#evolution.apply(this.needsOnlyLatest ? this.initial : state, event);
  }

  // No feature lists a decision model, so this is all that can be checked before it is first loaded.
  #sampleKeys(): string[][] {
    // Which keys it looks for may depend on the id.
    if (/\?|\b(if|switch)\b/.test(this.#options.tags.toString())) return [];
    try {
      return [this.#options.tags('id' as Id)].flat().map((tags) => Object.keys(tags));
    } catch {
      return [];
    }
  }
}

/** Declares a decision model. Follow it with `on` for each event that matters to it. */
export function defineDecisionModel<
  Id,
  State extends NonNullable<unknown> | null,
  Wanted extends Tags | readonly Tags[] = Tags | readonly Tags[],
>(
  name: string,
  options: DecisionModelOptions<Id, State, Wanted>,
): DecisionModel<Id, State, RequiredKeys<Wanted>> {
  checkOptions(name, options, ['tags', 'initial', 'latestOnly', 'snapshots']);
  checkSnapshotPolicy(name, options.snapshots);
  if (options.latestOnly && options.snapshots) {
    const message = `${name} reads only its latest event, so snapshots would save nothing. Remove them.`;
    throw new FrameworkError('invalid-definition', message);
  }
  return new DecisionModel(checkName(name), options, new Evolution());
}
