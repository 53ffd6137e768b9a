import { ConsistencyMarker, type EventStore } from '#event-store/internal';
import { limits, SubjectErased, type UnitOfWork } from '#messaging/internal';
import { LRUCache } from 'lru-cache';
import type { Checkpoint } from './checkpoint.ts';
import { foldRecords, subjectsAfter, type Instance } from './history.ts';
import type { LoadCost, Snapshots, Start } from './snapshots.ts';
import { sizeOf } from './state-size.ts';

/** What a load started from. */
export type Source = 'cache' | 'snapshot' | 'events';

// A unit that erases a subject already reads that subject's data as null. It may yet roll back, so
// what it loads is not cached.
const isErasing = ({ events }: UnitOfWork) => events.some(SubjectErased.is);

/** Finds state by the shortest way: the cache, else a snapshot, and then the events after it. */
export class Checkpoints {
  readonly #store: EventStore;
  readonly #snapshots: Snapshots;
  readonly #cache: LRUCache<string, Checkpoint> | undefined;

  /** `cacheSize` counts entities. Zero turns the cache off. */
  constructor(store: EventStore, snapshots: Snapshots, cacheSize: number) {
    this.#store = store;
    this.#snapshots = snapshots;
    const bounds = { max: cacheSize, maxSize: limits.entityCacheBytes };
    const sizeCalculation = ({ state }: Checkpoint) => sizeOf(state);
    this.#cache = cacheSize > 0 ? new LRUCache({ ...bounds, sizeCalculation }) : undefined;
  }

  /** What this node last knew. It may be out of date. */
  cached({ key, model }: Instance): Checkpoint | undefined {
    const found = this.#cache?.get(key);
    return found?.model === model ? found : undefined;
  }

  /** What the store holds now. */
  async read(
    instance: Instance,
    unit: UnitOfWork,
  ): Promise<{ checkpoint: Checkpoint; source: Source }> {
    const began = performance.now();
    const cached = this.cached(instance);
    const start = cached ? { base: cached } : await this.#snapshots.find(instance, unit);
    const reached = instance.model.needsOnlyLatest
      ? await this.#readLatest(instance, unit)
      : await this.#catchUp(instance, start, unit);
    // The log has moved back, and the cache would keep the later checkpoint.
    if (cached && reached.marker.position < cached.marker.position)
      this.#cache?.delete(instance.key);
    const events = reached.version - (start.base?.version ?? 0);
    const checkpoint = this.keep(instance, reached, unit, {
      events,
      ms: performance.now() - began,
    });
    return { checkpoint, source: cached ? 'cache' : start.base ? 'snapshot' : 'events' };
  }

  /** Caches a checkpoint, and takes a snapshot of it if one is due. */
  keep(instance: Instance, reached: Checkpoint, unit: UnitOfWork, load?: LoadCost): Checkpoint {
    if (isErasing(unit)) return reached;
    const taken = this.#snapshots.consider(instance, reached, unit, load);
    const checkpoint = taken ? { ...reached, snapshotVersion: reached.version } : reached;
    this.#remember(instance, checkpoint);
    return checkpoint;
  }

  /** Drops an instance's cached state. */
  forget(key: string): void {
    this.#cache?.delete(key);
  }

  async #readLatest(instance: Instance, unit: UnitOfWork): Promise<Checkpoint> {
    const { model, criteria } = instance;
    const none = { model, state: model.initial, version: 0, position: 0, snapshotVersion: 0 };
    let marker = ConsistencyMarker.origin;
    // More than one only if an upcaster makes nothing for this model of the last that is stored.
    for await (const page of this.#store.pages({ criteria, backwards: true, limit: 1 }, unit)) {
      const [record] = page.records;
      marker = page.marker;
      // A model of this kind ignores the state before, so undefined comes back only for no event.
      const state = foldRecords(this.#store, instance, undefined, page.records);
      if (record && state !== undefined)
        return {
          ...none,
          state,
          version: 1,
          position: record.position,
          marker,
          subjects: subjectsAfter(undefined, page.records),
        };
    }
    return { ...none, marker };
  }

  async #catchUp(instance: Instance, start: Start, unit: UnitOfWork): Promise<Checkpoint> {
    const { model, criteria } = instance;
    const { base } = start;
    let { state, version, position } = base ?? { state: model.initial, version: 0, position: 0 };
    let subjects = base?.subjects;
    const snapshotVersion = base?.snapshotVersion ?? 0;
    const read = { criteria, after: base?.marker.position };
    let page = start.page ?? (await this.#store.read(read, unit));
    const { marker } = page;
    if (base && (marker.era !== base.marker.era || marker.position < base.marker.position)) {
      // The log may have moved back, so what is remembered may never have happened.
      const fromCache = this.#cache?.delete(instance.key);
      const anew = fromCache ? await this.#snapshots.find(instance, unit) : {};
      return this.#catchUp(instance, anew, unit);
    }
    for (; ; page = await this.#store.pageAfter(page, read, unit)) {
      unit.assertOpen();
      state = foldRecords(this.#store, instance, state, page.records);
      subjects = subjectsAfter(subjects, page.records);
      version += page.records.length;
      position = page.records.at(-1)?.position ?? position;
      const reached = { model, state, version, position, marker, snapshotVersion, subjects };
      if (!page.full) return reached;
      // If this load times out, the next goes on from here. Else a long history might never load.
      const soFar = { ...reached, marker: new ConsistencyMarker(position, marker.era) };
      if (!isErasing(unit)) this.#remember(instance, soFar);
    }
  }

  #remember({ key, isSecret }: Instance, checkpoint: Checkpoint): void {
    // No cache holds personal data, so an erasure has none to reach, not even on a node that is frozen.
    if (checkpoint.subjects ?? isSecret) return this.forget(key);
    const other = this.#cache?.peek(key)?.marker;
    const { era, position } = checkpoint.marker;
    if (!other || other.era !== era || other.position <= position)
      this.#cache?.set(key, checkpoint);
  }
}
