import { turn, type Offer } from '#commands/internal';
import type { Database } from '#database';
import { Decision, matches } from '#event-store/internal';
import type { EventStore, PendingAppend, Purpose } from '#event-store/internal';
import type { Event, UnitOfWork } from '#messaging';
import type { Releases } from '#releases/internal';
import { secondsSince, type Observe, type Span, type Telemetry } from '#telemetry/internal';
import type { Checkpoint } from './checkpoint.ts';
import { Checkpoints, type Source } from './checkpoints.ts';
import type { History, Instance, Past } from './history.ts';
import type { Folded, SourcedModel } from './model.ts';
import { Snapshots } from './snapshots.ts';

/** What an instance will be once a pending append is stored. */
interface Prospect extends Offer, Folded {
  readonly model: SourcedModel;
  readonly append: PendingAppend;
  readonly line: Line;
}

/** What the commands that follow each other share. */
interface Line {
  broken: boolean;
  snapshotVersion: number;
}

type Basis = Checkpoint | Prospect;

/** Gives a unit of work the state to decide on, and learns from what the unit stores. */
export class StoreHistory implements History {
  readonly snapshots: Snapshots;
  readonly #checkpoints: Checkpoints;
  readonly #database: Database;
  readonly #store: EventStore;
  readonly #telemetry: Telemetry;
  readonly #loadTime: Observe<'entity' | 'source'>;

  /** `cacheSize` counts entities. Zero turns the cache off. */
  constructor(
    database: Database,
    store: EventStore,
    releases: Releases,
    telemetry: Telemetry,
    cacheSize: number,
  ) {
    this.snapshots = new Snapshots(database, store, releases, telemetry);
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
    const waiting = this.#waitFor(instance, unit, purpose);
    const past = waiting
      ? this.#span('wait', instance, unit)
          .around(() => waiting)
          .then(() => this.#load(instance, unit, purpose))
      : this.#load(instance, unit, purpose);
    return past instanceof Promise ? this.#database.transactionOf(unit).holdBack(past) : past;
  }

  #waitFor({ key }: Instance, unit: UnitOfWork, purpose: Purpose): Promise<void> | undefined {
    // The events of an append that the unit follows may be about this instance too.
    const leader = Decision.find(unit)?.awaitLeader();
    if (leader) return leader;
    // Nobody waits in a queue while holding a connection.
    if (purpose !== 'decide' || this.#database.openedBy(unit)) return undefined;
    return unit.get(turn)?.take(key);
  }

  #load(instance: Instance, unit: UnitOfWork, purpose: Purpose): Past | Promise<Past> {
    unit.assertOpen();
    const start = performance.now();
    const span = this.#span('load', instance, unit);
    const finish = (from: Basis, source: Source, remembered: boolean): Past => {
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
  #onTrust(instance: Instance, unit: UnitOfWork): Basis | undefined {
    const place = unit.get(turn);
    const offer = place?.isFor(instance.key) ? (place.offered as Prospect | undefined) : undefined;
    if (offer?.model === instance.model && !this.#database.openedBy(unit)) return offer;
    return place?.attempt === 1 ? this.#checkpoints.cached(instance) : undefined;
  }

  #restOn({ criteria }: Instance, from: Basis, unit: UnitOfWork, remembered: boolean) {
    const decision = Decision.of(unit);
    if ('append' in from) {
      decision.follow(from.append, criteria);
      // That append needs a connection, so this unit must not wait for it while holding one.
      void this.#database.transactionOf(unit).holdBack(from.append.stored);
    } else decision.restOn({ criteria, marker: from.marker }, from.position, remembered);
  }

  #pastAt(instance: Instance, from: Basis): Past {
    const { model, key } = instance;
    const line =
      'line' in from ? from.line : { broken: false, snapshotVersion: from.snapshotVersion };
    return {
      state: from.state,
      version: from.version,
      lastEvents: (count, unit) => this.#lastEvents(instance, from, count, unit),
      decided: ({ state, version }, unit) => {
        const place = unit.get(turn);
        const decision = Decision.of(unit);
        // What a command has read besides its entity, the next would most likely find changed.
        if (!place?.isFor(key) || decision.conditions.length > 1) return;
        decision.onQueued = (append) => {
          const prospect: Prospect = { model, state, version, append, line };
          place.offer(prospect);
        };
      },
      // The append has proved that nothing else matched up to its own last event.
      committed: ({ state, version }, unit) => {
        const marker = Decision.of(unit).appended;
        if (!marker) return;
        const { events } = unit;
        const last = events.findLastIndex((event) => matches(instance.criteria, event));
        const position = last < 0 ? positionOf(from) : marker.position - (events.length - 1 - last);
        const { snapshotVersion } = line;
        const reached = { model, state, version, position, marker, snapshotVersion };
        line.snapshotVersion = this.#checkpoints.keep(instance, reached, unit).snapshotVersion;
      },
    };
  }

  async *#lastEvents(
    { criteria, model }: Instance,
    from: Basis,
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

/** Where the events of a state end. For a prospect, that is known once its append is stored. */
function positionOf(from: Basis): number {
  return 'append' in from ? (from.append.ticket.marker?.position ?? 0) : from.position;
}
