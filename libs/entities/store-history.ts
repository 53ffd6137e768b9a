import { turn } from '#commands/internal';
import type { Database } from '#database';
import {
  ConsistencyMarker,
  Decision,
  matches,
  type EventStore,
  type Purpose,
} from '#event-store/internal';
import { deepFreeze, type Event, type UnitOfWork } from '#messaging/internal';
import { secondsSince, type Observe, type Span, type Telemetry } from '#telemetry/internal';
import { LRUCache } from 'lru-cache';
import type { Checkpoint } from './checkpoint.ts';
import type { History, Instance, Past } from './history.ts';
import type { Folded } from './model.ts';
import { Snapshots, type Effort } from './snapshots.ts';

/** Finds state by the shortest way: the cache, else a snapshot, and then the events after it. */
export class StoreHistory implements History {
  readonly snapshots: Snapshots;
  readonly #database: Database;
  readonly #store: EventStore;
  readonly #telemetry: Telemetry;
  readonly #cache: LRUCache<string, Checkpoint> | undefined;
  readonly #loadTime: Observe<'entity' | 'source'>;

  /** `cacheSize` counts entities. Zero turns the cache off. */
  constructor(database: Database, store: EventStore, telemetry: Telemetry, cacheSize: number) {
    this.snapshots = new Snapshots(database, store.converter, telemetry);
    this.#database = database;
    this.#store = store;
    this.#telemetry = telemetry;
    this.#cache = cacheSize > 0 ? new LRUCache({ max: cacheSize }) : undefined;
    this.#loadTime = telemetry.metrics.histogram(
      'myelin_entity_load_duration_seconds',
      'Time to load state, by where it started from: cache, snapshot or events.',
      ['entity', 'source'],
    );
  }

  pastOf(instance: Instance, unit: UnitOfWork, purpose: Purpose): Past | Promise<Past> {
    // Nobody waits in a queue while holding a connection.
    const queues = purpose === 'decide' && !this.#database.openedBy(unit);
    const waiting = queues ? unit.get(turn)?.take(instance.key) : undefined;
    const past = waiting
      ? this.#span('wait', instance, unit)
          .around(() => waiting)
          .then(() => this.#load(instance, unit, purpose))
      : this.#load(instance, unit, purpose);
    return past instanceof Promise ? this.#database.transactionOf(unit).holdBack(past) : past;
  }

  #load(instance: Instance, unit: UnitOfWork, purpose: Purpose): Past | Promise<Past> {
    unit.assertOpen();
    const start = performance.now();
    const span = this.#span('load', instance, unit);
    const found = this.#cache?.get(instance.key);
    const cached = found?.model === instance.model ? found : undefined;
    const finish = (checkpoint: Checkpoint, source: string, remembered: boolean): Past => {
      const { criteria, model } = instance;
      const { marker, position, version } = checkpoint;
      if (purpose === 'decide')
        Decision.of(unit).restOn({ criteria, marker }, position, remembered);
      span.setAttributes({ 'myelin.entity.source': source, 'myelin.entity.version': version });
      this.#loadTime({ entity: model.name, source }, secondsSince(start), span);
      return this.#pastAt(instance, checkpoint);
    };
    // A command's first try takes the cache on trust: the store checks it before any answer.
    if (cached && purpose === 'decide' && unit.get(turn)?.attempt === 1) {
      const past = finish(cached, 'cache', true);
      span.end();
      return past;
    }
    return span.around(async () => {
      const base = cached ?? (await this.snapshots.find(instance, unit));
      const checkpoint = await this.#catchUp(instance, base, unit);
      const events = checkpoint.version - (base?.version ?? 0);
      const kept = this.#keep(instance, checkpoint, unit, {
        events,
        ms: performance.now() - start,
      });
      return finish(kept, cached ? 'cache' : base ? 'snapshot' : 'events', false);
    });
  }

  async #catchUp(
    instance: Instance,
    base: Checkpoint | undefined,
    unit: UnitOfWork,
  ): Promise<Checkpoint> {
    const { model, criteria } = instance;
    let { state, version, position } = base ?? { state: model.initial, version: 0, position: 0 };
    let marker = ConsistencyMarker.origin;
    const snapshotVersion = base?.snapshotVersion ?? 0;
    for await (const page of this.#store.pages({ criteria, after: base?.marker.position }, unit)) {
      unit.assertOpen();
      marker = page.marker;
      if (base && (marker.era !== base.marker.era || marker.position < base.marker.position)) {
        // The log may have moved back, so what is remembered may never have happened.
        const fromCache = this.#cache?.delete(instance.key);
        const snapshot = fromCache ? await this.snapshots.find(instance, unit) : undefined;
        return this.#catchUp(instance, snapshot, unit);
      }
      for (const record of page.records) {
        for (const event of this.#store.decoder.decode(record, model.interest)) {
          if (matches(criteria, event)) state = deepFreeze(model.evolve(state, event));
        }
        version++;
        position = record.position;
      }
      if (!page.full) continue;
      // If this load times out, the next goes on from here. Else a long history might never load.
      const soFar = new ConsistencyMarker(position, marker.era);
      this.#remember(instance, { model, state, version, position, marker: soFar, snapshotVersion });
    }
    return { model, state, version, position, marker, snapshotVersion };
  }

  #keep(instance: Instance, reached: Checkpoint, unit: UnitOfWork, load?: Effort): Checkpoint {
    const taken = this.snapshots.consider(instance, reached, unit, load);
    const checkpoint = taken ? { ...reached, snapshotVersion: reached.version } : reached;
    this.#remember(instance, checkpoint);
    return checkpoint;
  }

  #remember({ key }: Instance, checkpoint: Checkpoint): void {
    const other = this.#cache?.peek(key)?.marker;
    const { era, position } = checkpoint.marker;
    if (!other || other.era !== era || other.position <= position)
      this.#cache?.set(key, checkpoint);
  }

  #pastAt(instance: Instance, checkpoint: Checkpoint): Past {
    return {
      state: checkpoint.state,
      version: checkpoint.version,
      lastEvents: (count, unit) => this.#lastEvents(instance, checkpoint, count, unit),
      committed: (now, unit) => {
        this.#advance(instance, checkpoint, now, unit);
        // Hooks and listeners come next. One that sent this entity a command would wait for itself.
        unit.get(turn)?.release(instance.key);
      },
    };
  }

  // The append has proved that nothing else matched up to its own last event.
  #advance(instance: Instance, before: Checkpoint, now: Folded, unit: UnitOfWork): void {
    const marker = Decision.of(unit).appended;
    if (!marker) return;
    const { events } = unit;
    const last = events.findLastIndex((event) => matches(instance.criteria, event));
    const position = last < 0 ? before.position : marker.position - (events.length - 1 - last);
    const { model, snapshotVersion } = before;
    const { state, version } = now;
    this.#keep(instance, { model, state, version, position, marker, snapshotVersion }, unit);
  }

  async *#lastEvents(
    { criteria, model }: Instance,
    { position: upTo }: Checkpoint,
    count: number,
    unit: UnitOfWork,
  ): AsyncGenerator<Event> {
    const after = await this.#store.index.positionBeforeLast(count, criteria, upTo, unit);
    const interest = { types: model.interest.types, hasCatchAll: true };
    for await (const { records } of this.#store.pages({ criteria, after, upTo }, unit)) {
      const events = records.flatMap((record) => this.#store.decoder.decode(record, interest));
      yield* events.filter((event) => matches(criteria, event));
    }
  }

  #span(step: 'wait' | 'load', { model }: Instance, unit: UnitOfWork): Span {
    const name = () => `Repository.${step} ${model.name}`;
    return this.#telemetry.spans.internal(name, unit.message.metadata);
  }
}
