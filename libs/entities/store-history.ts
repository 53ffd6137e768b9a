import { turn } from '#commands/internal';
import type { Database } from '#database';
import { Decision, matches } from '#event-store/internal';
import type { EventStore, PendingAppend, Purpose } from '#event-store/internal';
import type { Event, UnitOfWork } from '#messaging';
import { secondsSince, type Observe, type Span, type Telemetry } from '#telemetry/internal';
import type { Checkpoint } from './checkpoint.ts';
import { Checkpoints, type Source } from './checkpoints.ts';
import type { History, Instance, Past } from './history.ts';
import type { Folded } from './model.ts';
import { Snapshots } from './snapshots.ts';

/** What an instance will be once a pending append is stored. */
interface Offer extends Omit<Checkpoint, 'marker' | 'position'> {
  readonly append: PendingAppend;
}

/** Gives a unit of work the state to decide on, and learns from what the unit stores. */
export class StoreHistory implements History {
  readonly snapshots: Snapshots;
  readonly #checkpoints: Checkpoints;
  readonly #database: Database;
  readonly #store: EventStore;
  readonly #telemetry: Telemetry;
  readonly #loadTime: Observe<'entity' | 'source'>;

  /** `cacheSize` counts entities. Zero turns the cache off. */
  constructor(database: Database, store: EventStore, telemetry: Telemetry, cacheSize: number) {
    this.snapshots = new Snapshots(database, store, telemetry);
    this.#checkpoints = new Checkpoints(store, this.snapshots, cacheSize);
    this.#database = database;
    this.#store = store;
    this.#telemetry = telemetry;
    this.#loadTime = telemetry.metrics.histogram(
      'myelin_entity_load_duration_seconds',
      'Time to load state, by where it started from: cache, snapshot or events.',
      ['entity', 'source'],
    );
  }

  pastOf(instance: Instance, unit: UnitOfWork, purpose: Purpose): Past | Promise<Past> {
    // Nobody waits in a queue while holding a connection.
    const queues = purpose === 'decide' && !this.#database.openedBy(unit);
    // The events of an append that the unit follows may be about this instance too.
    const waiting =
      Decision.find(unit)?.awaitLeader() ??
      (queues ? unit.get(turn)?.take(instance.key) : undefined);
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
    const finish = (from: Checkpoint | Offer, source: Source, remembered: boolean): Past => {
      if (purpose === 'decide') this.#restOn(instance, from, unit, remembered);
      span.setAttributes({ 'myelin.entity.source': source, 'myelin.entity.version': from.version });
      this.#loadTime({ entity: instance.model.name, source }, secondsSince(start), span);
      return this.#pastAt(instance, from);
    };
    const trusted = purpose === 'decide' ? this.#onTrust(instance, unit) : undefined;
    if (trusted) {
      const past = finish(trusted, 'cache', true);
      span.end();
      return past;
    }
    return span.around(async () => {
      const { checkpoint, source } = await this.#checkpoints.read(instance, unit);
      return finish(checkpoint, source, false);
    });
  }

  // A command may take state on trust, because the store checks it before any answer.
  #onTrust(instance: Instance, unit: UnitOfWork): Checkpoint | Offer | undefined {
    const place = unit.get(turn);
    const offer = place?.isFor(instance.key) ? (place.offered as Offer | undefined) : undefined;
    if (offer?.model === instance.model && !this.#database.openedBy(unit)) return offer;
    return place?.attempt === 1 ? this.#checkpoints.cached(instance) : undefined;
  }

  #restOn({ criteria }: Instance, from: Checkpoint | Offer, unit: UnitOfWork, remembered: boolean) {
    const decision = Decision.of(unit);
    if ('append' in from) {
      decision.follow(from.append, criteria);
      // That append needs a connection, so this unit must not wait for it while holding one.
      void this.#database.transactionOf(unit).holdBack(from.append.stored);
    } else decision.restOn({ criteria, marker: from.marker }, from.position, remembered);
  }

  #pastAt(instance: Instance, from: Checkpoint | Offer): Past {
    return {
      state: from.state,
      version: from.version,
      lastEvents: (count, unit) => this.#lastEvents(instance, from, count, unit),
      decided: ({ state, version }, unit) => {
        const [place, decision] = [unit.get(turn), Decision.of(unit)];
        // What a command has read besides its entity, the next would most likely find changed.
        if (!place?.isFor(instance.key) || decision.conditions.length > 1) return;
        const { model, snapshotVersion } = from;
        decision.onQueued = (append) =>
          place.offer({ model, state, version, snapshotVersion, append } satisfies Offer);
      },
      committed: (now, unit) => {
        this.#advance(instance, from, now, unit);
        // Hooks and listeners come next. One that sent this entity a command would wait for itself.
        const place = unit.get(turn);
        if (place?.isFor(instance.key)) place.end();
      },
    };
  }

  // The append has proved that nothing else matched up to its own last event.
  #advance(instance: Instance, before: Checkpoint | Offer, now: Folded, unit: UnitOfWork): void {
    const marker = Decision.of(unit).appended;
    if (!marker) return;
    const { events } = unit;
    const last = events.findLastIndex((event) => matches(instance.criteria, event));
    const position = last < 0 ? positionOf(before) : marker.position - (events.length - 1 - last);
    // The commands that it followed may have taken a snapshot since.
    const known = 'append' in before ? this.#checkpoints.cached(instance) : undefined;
    const { model, snapshotVersion } = known ?? before;
    const { state, version } = now;
    const reached = { model, state, version, position, marker, snapshotVersion };
    this.#checkpoints.keep(instance, reached, unit);
  }

  async *#lastEvents(
    { criteria, model }: Instance,
    from: Checkpoint | Offer,
    count: number,
    unit: UnitOfWork,
  ): AsyncGenerator<Event> {
    await Decision.find(unit)?.awaitLeader();
    const upTo = positionOf(from);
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

/** Where the events of a state end. For an offer, that is known once its append is stored. */
function positionOf(from: Checkpoint | Offer): number {
  return 'append' in from ? (from.append.receipt.marker?.position ?? 0) : from.position;
}
