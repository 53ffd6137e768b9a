import type { Converter } from '#conversion';
import type { Database } from '#database';
import { isSealed, openTexts, type EventStore } from '#event-store/internal';
import type { Event, Message, UnitOfWork } from '#messaging';
import type { Releases } from '#releases/internal';
import type { SagaTimetable } from '#scheduling/internal';
import { isTraceparent, type Telemetry } from '#telemetry/internal';
import { newSaga, runStep, type SagaInstance, type Step } from './context.ts';
import { LockedSagas, type Search } from './locked-sagas.ts';
import type { Match } from './rules.ts';
import { SagaTable, type SagaRow } from './saga-table.ts';
import type { SagaDefinition } from './saga.ts';
import { StoredState } from './stored-state.ts';

/** What sagas are run with. */
export interface SagaParts {
  readonly database: Database;
  readonly converter: Converter;
  readonly store: EventStore;
  readonly releases: Releases;
  readonly timetable: SagaTimetable;
  readonly telemetry: Telemetry;
}

/** What all runners of a service share. */
export interface RunnerParts extends SagaParts {
  /** The kinds of which a step has returned a promise. It might keep a whole batch waiting. */
  readonly slowSagas: Set<string>;
  /** The steps that have run without returning a promise: each kind, a space, and the message's name. */
  readonly syncSteps: Set<string>;
}

/** The most state that the messages of one batch may hold between them. */
const BATCH_BYTES = 2 * 1024 * 1024;

/** Which sagas an event is given to, by their origin. */
type OriginFilter = Pick<Search, 'ours' | 'origin'>;

/** What an event asks for. */
interface EventTargets {
  readonly start: Match | undefined;
  /** The sagas that keep the start from happening. */
  readonly rivals: Search | undefined;
  readonly receivers: (Search & Match) | undefined;
}

/** Runs the sagas of one kind in one unit of work. Nothing is stored until `held` is written. */
export class SagaRunner {
  readonly held: LockedSagas;
  readonly stored: StoredState;
  readonly #saga: SagaDefinition;
  readonly #unit: UnitOfWork;
  readonly #parts: RunnerParts;
  readonly #shared: boolean;

  /**
   * A runner that is `shared` by several messages fails once its kind turns out to be slow, or its
   * sagas to be large. The caller then runs each message by itself.
   */
  constructor(saga: SagaDefinition, unit: UnitOfWork, parts: RunnerParts, shared: boolean) {
    const execute = parts.database.executeIn(unit);
    const { vault } = parts.store;
    this.stored = new StoredState(saga, parts.converter, parts.releases);
    this.held = new LockedSagas(
      new SagaTable(saga.name, execute),
      {
        afterLocking: async (rows) => {
          await this.stored.learnOf(rows, execute);
          const states = await openTexts(
            vault,
            rows.map(({ state }) => state),
            unit,
          );
          return rows.map((row, at) =>
            isSealed(row.state) ? { ...row, state: states[at] as string, wasSealed: true } : row,
          );
        },
        async beforeSaving(rows) {
          const states = await vault.seal(
            rows.map(({ state }) => ({ text: state, schema: saga.options.state })),
            unit,
          );
          return rows.map((row, at) => ({ ...row, state: states[at] as string }));
        },
      },
      shared ? BATCH_BYTES : Infinity,
    );
    this.#saga = saga;
    this.#unit = unit;
    this.#parts = parts;
    this.#shared = shared;
  }

  /** Locks, at once, the sagas that `receive` will need for these events. */
  async expect(events: readonly Event[], ours: OriginFilter): Promise<void> {
    const searches = events.flatMap((event) => {
      const { rivals, receivers } = this.#meaningOf(event, ours);
      return [rivals, receivers].filter((search) => search !== undefined);
    });
    await this.held.lockFor(searches);
  }

  /** Gives an event to the sagas whose origin is `ours`, and starts one if that is ours to do. */
  async receive(event: Event, ours: OriginFilter, origin?: string): Promise<void> {
    const { start, rivals, receivers } = this.#meaningOf(event, ours);
    // Asked first, because a saga that this very event ends was associated when it came. Asked
    // under lock, or a deadline could end that saga next, and the event would reach none.
    const isTaken = rivals && (await this.held.search(rivals)).length > 0;
    if (receivers) {
      for (const row of await this.held.search(receivers))
        await this.step(row, receivers.step, event);
    }
    if (start && !isTaken) await this.#run(newSaga(start.association, origin), start.step, event);
  }

  /** Runs a step of a saga that is held. */
  step(row: SagaRow, step: Step, cause: Message): Promise<void> {
    const { id, origin, associations, traceparent } = row;
    const instance = { id, origin, associations, state: this.stored.read(row) };
    return this.#run({ ...instance, traceparent: traceparent ?? undefined }, step, cause);
  }

  #meaningOf(event: Event, { ours, origin }: OriginFilter): EventTargets {
    const { rules } = this.#saga;
    const anyStart = rules.forEvent('starts', event);
    const start = anyStart && ours(anyStart.association) ? anyStart : undefined;
    const match = rules.forEvent('events', event);
    return {
      start,
      rivals:
        start && !start.always ? { association: start.association, ours: () => true } : undefined,
      // Any number of sagas can share a key that does not start them, and each is a delivery of its
      // own. If each delivery read them all, the event would cost their number squared.
      receivers: match && {
        ...match,
        ours,
        origin: rules.isUniqueKey(match.key) ? undefined : origin,
      },
    };
  }

  #run(instance: SagaInstance, step: Step, cause: Message): Promise<void> {
    const { timetable, telemetry, slowSagas, syncSteps } = this.#parts;
    const definition = this.#saga;
    this.#unit.assertOpen();
    if (this.#shared && slowSagas.has(definition.name))
      this.held.giveUp('Its steps must go alone.');
    const watched: Step = (state, context) => {
      const result = step(state, context);
      if (result instanceof Promise) slowSagas.add(definition.name);
      else syncSteps.add(`${definition.name} ${cause.name}`);
      return result;
    };
    const span = telemetry.spans.internal(`Saga.handle ${definition.name}`, cause.metadata, {
      attributes: () => ({ 'myelin.saga.id': instance.id, 'myelin.saga.step': cause.name }),
      links: instance.traceparent ? [{ traceparent: instance.traceparent }] : undefined,
    });
    const message = span.propagate(cause);
    const setting = { definition, message, unit: this.#unit, timetable, log: telemetry.log };
    return span.around(async () => {
      const next = await runStep(watched, instance, setting);
      this.held.set(instance.id, next ? this.#rowOf(next, message) : null);
    });
  }

  #rowOf({ id, origin, state, associations }: SagaInstance, { metadata }: Message): SagaRow {
    const before = this.held.get(id);
    const { correlation_id, traceparent } = before ?? {
      correlation_id: metadata.correlationId ?? null,
      traceparent: isTraceparent(metadata.traceparent) ? metadata.traceparent : null,
    };
    return {
      id,
      origin,
      associations,
      correlation_id,
      traceparent,
      wasSealed: before?.wasSealed,
      ...this.stored.write(state, before),
    };
  }
}
