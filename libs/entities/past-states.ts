import {
  personalPartsOf,
  type EventRecord,
  type EventStore,
  type Model,
} from '#event-store/internal';
import { checkOptions, FrameworkError, limits, type UnitOfWork } from '#messaging/internal';
import type { AsOf } from '#queries';
import { LRUCache } from 'lru-cache';
import { foldRecords, instanceOf, type Instance } from './history.ts';
import type { Folded, SourcedModel } from './model.ts';
import { checkAlive } from './repository.ts';
import { sizeOf } from './state-size.ts';

const MOST_MILESTONES = 32;
/** Fewer events than this are folded again. */
const WORTH_REMEMBERING = 20;

/** An instance after some of its events. */
export interface Revision extends Folded {
  /** That of the last of them, or 0. */
  readonly position: number;
  /** The latest of their times. */
  readonly latestMs: number;
}

/** Revisions of one instance that a walk can start from, oldest first. */
interface Milestones {
  readonly model: SourcedModel;
  readonly era: unknown;
  readonly revisions: readonly Revision[];
}

/**
 * StoredState states, folded from the events. A snapshot has only the present, so a first look far back in
 * a long history reads all that came before. It leaves milestones, from which the next look goes on.
 */
export class PastStates {
  readonly #store: EventStore;
  readonly #milestones = new LRUCache<string, Milestones>({
    maxSize: limits.entityCacheBytes / 4,
    sizeCalculation: ({ revisions }) => revisions.reduce((sum, one) => sum + sizeOf(one), 1),
  });

  constructor(store: EventStore) {
    this.#store = store;
  }

  /** An entity's or a decision model's state as it was. Throws `not-found` or `deleted`. */
  async load<Id, State>(
    unit: UnitOfWork,
    model: Model<Id, State>,
    id: Id,
    asOf: AsOf,
  ): Promise<State> {
    const revision = await this.at(instanceOf(sourced(model), id), asOf, unit);
    checkAlive(revision, model.name, id, true);
    return revision.state as State;
  }

  /** Throws `not-found` for a version that the instance has not reached. */
  async at(instance: Instance, asOf: AsOf, unit: UnitOfWork): Promise<Revision> {
    const { model, key, criteria } = instance;
    const isWithin = testOf(asOf);
    const known = this.#milestones.get(key);
    const milestone = known?.model === model ? known.revisions.findLast(isWithin) : undefined;
    let revision = milestone ?? {
      state: model.initial,
      version: 0,
      position: 0,
      latestMs: -Infinity,
    };
    // A state that may hold personal data is not remembered, since no erasure would reach it here.
    let isPersonal = instance.isSecret;
    for await (const page of this.#store.pages({ criteria, after: revision.position }, unit)) {
      unit.assertOpen();
      const { era, position } = page.marker;
      // A restore has taken the log back, so what is remembered may never have happened.
      if (milestone && (era !== known?.era || position < milestone.position)) {
        this.#milestones.delete(key);
        return this.at(instance, asOf, unit);
      }
      let isReached = false;
      for (const record of page.records) {
        isReached = !isWithin(placeAfter(revision, record));
        if (isReached) break;
        revision = this.next(instance, revision, record);
        isPersonal ||= personalPartsOf(record).length > 0;
      }
      if (!isPersonal && revision.version - (milestone?.version ?? 0) >= WORTH_REMEMBERING)
        this.#remember(instance, era, revision);
      if (isReached) return revision;
    }
    if (revision.version >= (asOf.version ?? 0)) return revision;
    const message = `${model.name} ${String(instance.id)} is only at version ${revision.version}.`;
    throw new FrameworkError('not-found', message);
  }

  /** What one more event makes of a revision. */
  next(instance: Instance, before: Revision, record: EventRecord): Revision {
    const state = foldRecords(this.#store, instance, before.state, [record]);
    return { ...placeAfter(before, record), state };
  }

  #remember({ key, model }: Instance, era: unknown, added: Revision): void {
    const known = this.#milestones.get(key);
    const others = known?.model === model && known.era === era ? known.revisions : [];
    const revisions = [...others.filter(({ version }) => version !== added.version), added];
    revisions.sort((a, b) => a.version - b.version);
    if (revisions.length > MOST_MILESTONES) {
      // Drop the revision whose neighbours are closest together, since a walk from the one before
      // it is then the shortest.
      const spans = revisions.map((one, at) =>
        one === added
          ? Infinity
          : (revisions[at + 1]?.version ?? Infinity) - (revisions[at - 1]?.version ?? 0),
      );
      revisions.splice(spans.indexOf(Math.min(...spans)), 1);
    }
    this.#milestones.set(key, { model, era, revisions });
  }
}

type Place = Omit<Revision, 'state'>;

function placeAfter({ version, latestMs }: Place, { position, time }: EventRecord): Place {
  return { version: version + 1, position, latestMs: Math.max(latestMs, Date.parse(time)) };
}

function testOf(asOf: AsOf): (place: Place) => boolean {
  checkOptions('`loadAsOf`', asOf, ['version', 'position', 'time']);
  const { version, position, time } = asOf;
  const given = [version, position, time].filter((bound) => bound !== undefined);
  const bound = time instanceof Date ? time.getTime() : (version ?? position ?? NaN);
  if (given.length !== 1 || !Number.isSafeInteger(bound) || (!time && bound < 0)) {
    const message = 'Give one of a version, a position, or a time as a Date.';
    throw new FrameworkError('invalid-request', message);
  }
  const field = time ? 'latestMs' : version === undefined ? 'position' : 'version';
  return (place) => place[field] <= bound;
}

/** Throws for a state-stored entity. */
export function sourced(model: { readonly name: string }): SourcedModel {
  if ('criteriaFor' in model) return model as SourcedModel;
  throw new FrameworkError('invalid-request', `${model.name} is state-stored, so it has no past.`);
}
