import type { Database } from '#database';
import {
  Clients,
  defineResource,
  hasCode,
  hasPersonalData,
  Registry,
  UnitOfWork,
  type Bounds,
  type Message,
  type NewEvent,
  type Storage,
  type Surroundings,
} from '#messaging/internal';
import { logFor, secondsSince, type Observe, type Telemetry } from '#telemetry/internal';
import { Decision } from './decision.ts';
import type { AppendOptions, EventStore } from './event-store.ts';

/** Sees a unit's events before they are stored, in that unit. If it fails, so does the unit. */
export type EventSubscriber = (events: readonly NewEvent[], unit: UnitOfWork) => Promise<void>;

const ATTEMPTS = 4;

/** The unit's events so far, as subscribers have seen them and as they will be stored. */
const prepared = defineResource<NewEvent[]>('prepared events');

const isPersonal = ({ type }: NewEvent) => hasPersonalData(type.schema);

/** Runs units of work whose events and SQL commit together, in Postgres. */
export class Units implements Storage {
  /** @internal */
  readonly subscribers = new Registry<EventSubscriber>();
  /** @internal */
  readonly surroundings: Surroundings;
  readonly #database: Database;
  readonly #store: EventStore;
  readonly #telemetry: Telemetry;
  readonly #appendTime: Observe<never>;
  readonly #countEvent: (event: NewEvent) => void;

  constructor(
    database: Database,
    store: EventStore,
    telemetry: Telemetry,
    surroundings: Surroundings = { clients: new Clients() },
  ) {
    const { metrics } = telemetry;
    this.surroundings = surroundings;
    this.#database = database;
    this.#store = store;
    this.#telemetry = telemetry;
    this.#appendTime = metrics.histogram(
      'myelin_append_duration_seconds',
      'Time from asking for an append to its answer.',
    );
    const stored = metrics.counter('myelin_events_appended', 'Events stored.', ['event']);
    this.#countEvent = ({ name }) => stored.inc({ event: name });
  }

  /** Runs `work` in a new unit of work, and commits it. */
  run<Result>(
    message: Message,
    work: (unit: UnitOfWork) => Result | Promise<Result>,
    bounds?: Bounds,
  ): Promise<Result> {
    return UnitOfWork.run(message, this, work, bounds);
  }

  /** Like `run`, but runs `work` again if it loses a race. The last try cannot lose one. */
  async persist<Result>(
    message: Message,
    work: (unit: UnitOfWork) => Promise<Result>,
    bounds?: Bounds,
  ): Promise<Result> {
    for (let attempt = 1; attempt < ATTEMPTS; attempt++) {
      try {
        return await this.run(message, work, bounds);
      } catch (error) {
        if (!hasCode(error, 'concurrency-conflict')) throw error;
      }
    }
    return this.run(message, (unit) => this.excludeOthers(unit).then(() => work(unit)), bounds);
  }

  /** Stops all other appends until the unit ends, so that nothing it reads can change. @internal */
  async excludeOthers(unit: UnitOfWork): Promise<void> {
    const transaction = await this.#database.transactionOf(unit).open();
    transaction.hurry();
    await transaction.query('select lock_events()');
  }

  /** Whether ending the unit now would store nothing, check nothing and run no listener. @internal */
  hasNothingToCommit(unit: UnitOfWork): boolean {
    // A unit that has been rolled back is empty too, but only because its work is lost.
    unit.assertOpen();
    return !unit.hasPendingWork && !this.#database.openedBy(unit) && !Decision.find(unit);
  }

  /** @internal */
  prepare(unit: UnitOfWork): Promise<void> | undefined {
    const { items } = this.subscribers;
    if (items.length === 0 && !unit.events.some(isPersonal)) return undefined;
    const done = unit.get(prepared) ?? unit.set(prepared, []);
    const given = unit.events.slice(done.length);
    if (given.length === 0) return undefined;
    return (async () => {
      // Sealing comes first, so that a subscriber gets null for a subject who has been erased.
      const events = given.some(isPersonal)
        ? await this.#store.vault.sealEvents(given, unit)
        : given;
      for (const event of events) done.push(event);
      for (const subscriber of items) await subscriber(events, unit);
    })();
  }

  /** @internal */
  absorb(nested: UnitOfWork): void {
    if (this.#database.openedBy(nested)) this.#database.transactionOf(nested).absorb(nested);
  }

  /** @internal */
  commit(unit: UnitOfWork): Promise<void> | undefined {
    const opened = this.#database.openedBy(unit);
    const decision = Decision.find(unit);
    const stores = unit.events.length > 0 || decision?.appender?.outcome !== undefined;
    if (!opened) return stores || decision?.needsConfirming ? this.#append(unit) : undefined;
    return opened.then(async (transaction) => {
      // The append comes last, because it takes the lock that all other writers wait for.
      const checks = decision && decision.conditions.length + decision.keys.length > 0;
      if (stores || checks) await this.#append(unit, transaction.query);
      await transaction.commit();
      unit.events.forEach(this.#countEvent);
      if (unit.events.length > 0) this.#store.announce();
    });
  }

  /** @internal */
  report(err: unknown, unit: UnitOfWork): void {
    logFor(this.#telemetry.log, unit.message).error({ err }, 'A unit of work’s listener failed.');
  }

  async #append(unit: UnitOfWork, transaction?: AppendOptions['transaction']): Promise<void> {
    const { message } = unit;
    const events = unit.get(prepared) ?? unit.events;
    const decision = Decision.of(unit);
    const span = this.#telemetry.spans.internal('EventStore.append', message.metadata, {
      attributes: () => ({ 'myelin.events': events.map(({ name }) => name).join() }),
    });
    const start = performance.now();
    try {
      const marker = await (decision.appender?.append(events, transaction) ??
        this.#store.append(events, decision.conditions, { transaction, keys: decision.keys }));
      if (events.length > 0) {
        decision.appended = marker;
        decision.position = marker.position;
        span.setAttributes({ 'myelin.position': marker.position });
        if (!transaction) events.forEach(this.#countEvent);
      }
      span.end();
    } catch (error) {
      span.end(error);
      throw error;
    } finally {
      this.#appendTime({}, secondsSince(start), span);
    }
  }
}
