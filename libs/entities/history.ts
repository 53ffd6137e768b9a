import {
  matches,
  personalPartsOf,
  type Criteria,
  type EventRecord,
  type EventStore,
  type Purpose,
} from '#event-store/internal';
import {
  checkTagKeys,
  checkTagOfEach,
  deepFreeze,
  isHashedTag,
  type Event,
  type UnitOfWork,
} from '#messaging/internal';
import type { Folded, Life, SourcedModel } from './model.ts';
import type { StoredEntity } from './stored-entity.ts';

/** One entity, or one case of a decision model. */
export interface Instance {
  readonly model: SourcedModel;
  readonly id: unknown;
  readonly criteria: Criteria;
  /** The same for the same events and model name. */
  readonly key: string;
  /** Its key has the plain hash of a personal value, so it must not be kept anywhere. */
  readonly isSecret: boolean;
}

const checked = new WeakSet<SourcedModel>();

/** Throws if a model looks for a tag that none of its events has. */
export function checkTagsOf(model: SourcedModel, criteria: Criteria): void {
  const keys = criteria.map(({ tags }) => tags.map((tag) => tag.slice(0, tag.indexOf(':'))));
  const events = [...model.interest.types.values()];
  if (model.isEntity) checkTagOfEach(model.name, keys.join(), events);
  else checkTagKeys(model.name, keys, events);
  checked.add(model);
}

export function instanceOf(model: SourcedModel, id: unknown): Instance {
  const criteria = model.criteriaFor(id);
  if (!checked.has(model)) checkTagsOf(model, criteria);
  const key = `${model.name}\n${criteria.map(({ tags }) => `${tags.join('\t')}\n`).join('')}`;
  return {
    model,
    id,
    criteria,
    key,
    isSecret: criteria.some(({ tags }) => tags.some(isHashedTag)),
  };
}

/** The subjects whose personal data is in a state, once it has folded these records too. */
export function subjectsAfter(
  before: ReadonlySet<string> | undefined,
  records: readonly EventRecord[],
): ReadonlySet<string> | undefined {
  const more = records.flatMap(personalPartsOf);
  return more.length > 0 ? new Set([...(before ?? []), ...more.map((one) => one.subject)]) : before;
}

/** An instance's state after further stored events. */
export function foldRecords(
  store: EventStore,
  { model, criteria: given }: Instance,
  before: Life,
  records: readonly EventRecord[],
): Life {
  const criteria = store.withKeyedTags(given);
  let state = before;
  for (const record of records) {
    for (const event of store.decoder.decode(record, model.interest)) {
      if (matches(criteria, event)) state = deepFreeze(model.evolve(state, event));
    }
  }
  return state;
}

/** An instance as its stored events leave it. */
export interface StoredState extends Folded {
  /** The last `count` of those events, oldest first. */
  lastEvents(count: number, unit: UnitOfWork): AsyncIterable<Event> | Iterable<Event>;
  /** Hears what the instance will become, if the unit that loaded it stores its events. */
  decided?(next: Folded, unit: UnitOfWork): void;
  /** Hears what the instance has become, once the unit that loaded it has stored its events. */
  committed?(now: Folded, unit: UnitOfWork): void;
}

/** Where the repository gets event-sourced state from: the store, or a fixture's list. */
export interface History {
  storedStateOf(
    instance: Instance,
    unit: UnitOfWork,
    purpose: Purpose,
  ): StoredState | Promise<StoredState>;
}

/** Where the repository keeps state-stored entities: a table, or a fixture's map. */
export interface Rows {
  read(
    unit: UnitOfWork,
    model: StoredEntity<unknown>,
    id: string,
    purpose: Purpose,
  ): Promise<Folded>;
  write(unit: UnitOfWork, model: StoredEntity<unknown>, id: string, next: Folded): Promise<void>;
}
