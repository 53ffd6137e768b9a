import { Attempt, type PendingState } from '#commands/internal';
import type { Database } from '#database';
import { Decision, matches } from '#event-store/internal';
import type { EventStore, Purpose } from '#event-store/internal';
import { personalValuesOf, type Event, type UnitOfWork } from '#messaging/internal';
import type { Releases } from '#releases/internal';
import { secondsSince, type Observe, type Span, type Telemetry } from '#telemetry/internal';
import type { Checkpoint } from './checkpoint.ts';
import { Checkpoints, type Source } from './checkpoints.ts';
import type { History, Instance, StoredState } from './history.ts';
import type { Folded, SourcedModel } from './model.ts';
import { Snapshots } from './snapshots.ts';

/** What one command hands on to the next for the same instance, before either is stored. */
interface PendingValue extends Folded {
  readonly model: SourcedModel;
  /** The version of the last snapshot. Shared, so that the commands do not each take one. */
  readonly snapshot: { version: number };
}

type Basis = Checkpoint | PendingState<PendingValue>;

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

  storedStateOf(
    instance: Instance,
    unit: UnitOfWork,
    purpose: Purpose,
  ): StoredState | Promise<StoredState> {
    const waiting = this.#waitFor(instance, unit, purpose);
    const stored = waiting
      ? this.#span('wait', instance, unit)
          .around(() => waiting)
          .then(() => this.#load(instance, unit, purpose))
      : this.#load(instance, unit, purpose);
    return stored instanceof Promise ? this.#database.transactionOf(unit).holdBack(stored) : stored;
  }

  /** What the store holds of an instance now. @internal */
  async present(instance: Instance, unit: UnitOfWork): Promise<Checkpoint> {
    return (await this.#checkpoints.read(instance, unit)).checkpoint;
  }

  #waitFor({ key }: Instance, unit: UnitOfWork, purpose: Purpose): Promise<void> | undefined {
    const attempt = Attempt.find(unit);
    // The events of a pending state that the unit was given may be about this instance too.
    const storing = attempt?.awaitBasis();
    if (storing) return storing;
    // A unit that holds a connection never waits in a mailbox: the commands before it may need that
    // connection.
    if (purpose !== 'decide' || this.#database.openedBy(unit)) return undefined;
    return attempt?.turn.waitFor(key);
  }

  #load(
    instance: Instance,
    unit: UnitOfWork,
    purpose: Purpose,
  ): StoredState | Promise<StoredState> {
    unit.assertOpen();
    const start = performance.now();
    const span = this.#span('load', instance, unit);
    const finish = (from: Basis, source: Source, remembered: boolean): StoredState => {
      const loaded = pendingValueOf(from);
      if (purpose === 'decide') this.#restOn(instance, from, loaded, unit, remembered);
      span.setAttributes({
        'myelin.entity.source': source,
        'myelin.entity.version': loaded.version,
      });
      this.#loadTime({ entity: instance.model.name, source }, secondsSince(start), span);
      return this.#storedStateAt(instance, from, loaded);
    };
    const trusted = purpose === 'decide' ? this.#unchecked(instance, unit) : undefined;
    if (trusted) {
      const stored = finish(trusted, 'cache', true);
      span.end();
      return stored;
    }
    return span.around(async () => {
      const { checkpoint, source } = await this.#checkpoints.read(instance, unit);
      return finish(checkpoint, source, false);
    });
  }

  // A command may use a cached or pending state unread, because the store checks that state before
  // the command is answered.
  #unchecked(instance: Instance, unit: UnitOfWork): Basis | undefined {
    const attempt = Attempt.find(unit);
    const pending = attempt?.turn.isFor(instance.key)
      ? (attempt.turn.pending as PendingState<PendingValue> | undefined)
      : undefined;
    if (pending?.value.model === instance.model && !this.#database.openedBy(unit)) return pending;
    const cached = attempt && this.#checkpoints.cached(instance);
    return cached && attempt?.trust(cached) ? cached : undefined;
  }

  #restOn(
    instance: Instance,
    from: Basis,
    loaded: PendingValue,
    unit: UnitOfWork,
    remembered: boolean,
  ) {
    const { criteria, key } = instance;
    const attempt = Attempt.find(unit);
    if (attempt?.turn.isFor(key) && !isPersonal(from))
      Object.assign(attempt.state, { source: from, loaded });
    if ('round' in from) {
      attempt?.decideOn(from, criteria);
      // That round needs a connection, so this unit must not wait for it while holding one.
      void this.#database.transactionOf(unit).holdBack(from.stored);
    } else Decision.of(unit).restOn({ criteria, marker: from.marker }, from.position, remembered);
  }

  #storedStateAt(instance: Instance, from: Basis, loaded: PendingValue): StoredState {
    const { model, snapshot } = loaded;
    // A state with personal data is neither handed to the next command nor cached.
    const becomesPersonal = ({ events }: UnitOfWork) =>
      isPersonal(from) ||
      events.some(
        (event) => personalValuesOf(event).length > 0 && matches(instance.criteria, event),
      );
    return {
      state: loaded.state,
      version: loaded.version,
      lastEvents: (count, unit) => this.#lastEvents(instance, from, count, unit),
      decided: ({ state, version }, unit) => {
        const attempt = Attempt.find(unit);
        if (attempt?.state.loaded !== loaded || becomesPersonal(unit)) return;
        attempt.state.decided = { model, state, version, snapshot } satisfies PendingValue;
      },
      // The append has proved that nothing else matched up to its own last event.
      committed: ({ state, version }, unit) => {
        const marker = Decision.of(unit).appended;
        if (!marker) return;
        if (becomesPersonal(unit)) return this.#checkpoints.forget(instance.key);
        const { events } = unit;
        const last = events.findLastIndex((event) => matches(instance.criteria, event));
        const position = last < 0 ? from.position : marker.position - (events.length - 1 - last);
        const snapshotVersion = snapshot.version;
        const reached = { model, state, version, position, marker, snapshotVersion };
        snapshot.version = this.#checkpoints.keep(instance, reached, unit).snapshotVersion;
      },
    };
  }

  async *#lastEvents(
    { criteria, model }: Instance,
    from: Basis,
    count: number,
    unit: UnitOfWork,
  ): AsyncGenerator<Event> {
    await Attempt.find(unit)?.awaitBasis();
    const upTo = from.position;
    const after = await this.#store.index.positionBeforeLast(count, criteria, upTo, unit);
    const interest = { types: model.interest.types, hasCatchAll: true };
    for await (const { records } of this.#store.pages({ criteria, after, upTo }, unit)) {
      const events = records.flatMap((record) => this.#store.decoder.decode(record, interest));
      yield* events.filter((event) => matches(this.#store.withKeyedTags(criteria), event));
    }
  }

  #span(step: 'wait' | 'load', { model }: Instance, unit: UnitOfWork): Span {
    const name = () => `Repository.${step} ${model.name}`;
    return this.#telemetry.spans.internal(name, unit.message.metadata);
  }
}

function isPersonal(from: Basis): boolean {
  return !('round' in from) && from.subjects !== undefined;
}

function pendingValueOf(from: Basis): PendingValue {
  if ('round' in from) return from.value;
  const { model, state, version, snapshotVersion } = from;
  return { model, state, version, snapshot: { version: snapshotVersion } };
}
