import type { Criteria, Interest } from '#event-store/internal';
import { checkName, checkOptions, FrameworkError, tagOf } from '#messaging/internal';
import type { Event, EventSelector, EventWithTag, PayloadOf } from '#messaging/internal';
import type { z } from 'zod';
import type { Child } from './child.ts';
import { Commandable } from './commandable.ts';
import { Evolution, type Evolver, type Variant } from './evolution.ts';
import { evolveMember, type Member } from './members.ts';
import { DELETED, type Hooks, type Life, type SourcedModel } from './model.ts';
import { checkSnapshotPolicy, type SnapshotPolicy } from './snapshot-policy.ts';

/** What an event-sourced entity is declared with. */
export interface EntityOptions<State, Tag extends string, Field extends string> extends Hooks<
  NoInfer<State>
> {
  /** Its events are those with this tag, whose value is its id. */
  readonly tag: Tag;
  readonly state: z.ZodType<State>;
  /** The field of a command that holds the id: the tag with `Id` after it, unless given. */
  readonly idField?: Field;
  readonly snapshots?: SnapshotPolicy<NoInfer<State>>;
}

type FieldsOf<State, Value> = {
  [Field in keyof State]-?: State[Field] extends Value ? Field : never;
}[keyof State] &
  string;

/** An entity whose state is a fold of its events. Each addition gives a new definition. */
export class Entity<State, Field extends string, Tag extends string = string>
  extends Commandable<State, Field>
  implements SourcedModel<string>
{
  readonly keptAs = 'events';
  readonly isEntity = true;
  readonly initial = undefined;
  readonly name: string;
  readonly idField: Field;
  readonly members: readonly Member[];
  readonly interest: Interest;
  readonly snapshots: SourcedModel['snapshots'];
  readonly hooks: Hooks<State>;
  readonly #options: EntityOptions<State, string, Field>;
  readonly #evolution: Evolution;

  constructor(
    name: string,
    options: EntityOptions<State, string, Field>,
    evolution: Evolution,
    members: readonly Member[],
  ) {
    super();
    const tables = [evolution, ...members.map(({ child }) => child.evolution)].map((e) => e.rules);
    this.name = name;
    this.idField = options.idField ?? (`${options.tag}Id` as Field);
    this.members = members;
    this.interest = {
      types: new Map(tables.flatMap(({ types }) => [...types])),
      hasCatchAll: evolution.rules.hasCatchAll,
    };
    this.snapshots = options.snapshots && { ...options.snapshots, schema: options.state };
    this.hooks = options;
    this.#options = options;
    this.#evolution = evolution;
  }

  /** The event that brings it into being. For a polymorphic state, it picks the concrete type. */
  createdBy<Selector extends EventWithTag<Tag>>(
    selector: Selector,
    create: (payload: PayloadOf<Selector>, event: Event) => State,
  ): Entity<State, Field> {
    return this.#with(this.#evolution.creating(selector, create));
  }

  /** The evolver for an event, or for a list of events. Only the most specific one runs. */
  on<Selector extends EventSelector>(
    selector: Selector,
    evolve: Evolver<State, PayloadOf<Selector>>,
  ): Entity<State, Field> {
    return this.#with(this.#evolution.changing(selector, evolve));
  }

  /** An evolver of one concrete type's own. It comes before a shared one. */
  onVariant<const Match extends Partial<State> & object, Selector extends EventSelector>(
    match: Match,
    selector: Selector,
    evolve: Evolver<Variant<State, Match>, PayloadOf<Selector>, State>,
  ): Entity<State, Field> {
    return this.#with(this.#evolution.changing(selector, evolve, match));
  }

  /** The evolver for every event with its tag that has no other. */
  onAny(evolve: Evolver<State, unknown>): Entity<State, Field> {
    return this.#with(this.#evolution.changing('any', evolve));
  }

  /** The event that ends it. Its id cannot be used again. */
  deletedBy(selector: EventSelector): Entity<State, Field> {
    return this.#with(this.#evolution.deleting(selector));
  }

  /** Keeps a list of children in this field of the state. */
  withChildren<ChildState, Key extends string>(
    field: FieldsOf<State, readonly ChildState[]>,
    child: Child<ChildState, Key>,
  ): Entity<State, Field> {
    if (child.key === undefined) {
      throw new FrameworkError('invalid-definition', `${child.name} needs a key to be in a list.`);
    }
    return this.#with(this.#evolution, { field, child, many: true });
  }

  /** Keeps one child, or none, in this field of the state. */
  withChild<ChildState, Key extends string>(
    field: FieldsOf<State, ChildState | undefined>,
    child: Child<ChildState, Key>,
  ): Entity<State, Field> {
    return this.#with(this.#evolution, { field, child, many: false });
  }

  /** @internal */
  get outline(): unknown {
    const children = this.members.map(({ field, many, child }) => [
      field,
      many,
      child.key,
      child.evolution.outline,
    ]);
    return [this.#options.tag, this.#evolution.outline, children];
  }

  /** @internal */
  get tag(): string {
    return this.#options.tag;
  }

  criteriaFor(id: string): Criteria {
    return [{ types: [], tags: [tagOf(this.#options.tag, id)] }];
  }

  evolve(state: Life, event: Event): Life {
    // Children come first, except that the event which creates the parent may create them too.
    return state === undefined
      ? this.#evolveChildren(this.#evolution.apply(state, event), event)
      : this.#evolution.apply(this.#evolveChildren(state, event), event);
  }

  #evolveChildren(state: Life, event: Event): Life {
    if (state === undefined || state === DELETED) return state;
    let next: Life = state;
    for (const member of this.members) next = evolveMember(next, member, event);
    return next;
  }

  #with(evolution: Evolution, ...members: Member[]): Entity<State, Field> {
    return new Entity(this.name, this.#options, evolution, [...this.members, ...members]);
  }
}

/** Declares an event-sourced entity. Follow it with `createdBy`, `on` and `deletedBy`. */
export function defineEntity<
  State,
  const Tag extends string,
  const Field extends string = `${Tag}Id`,
>(
  name: string,
  options: EntityOptions<State, Tag, Field>,
): Entity<State, NoInfer<Field>, NoInfer<Tag>> {
  checkOptions(name, options, ['tag', 'state', 'idField', 'snapshots', 'afterSave', 'afterDelete']);
  checkSnapshotPolicy(name, options.snapshots);
  return new Entity(checkName(name), options, new Evolution(), []);
}
