import type { Converter } from '#conversion';
import type { Database } from '#database';
import type { Event, Message, UnitOfWork } from '#messaging';
import type { SagaTimetable } from '#scheduling/internal';
import type { Telemetry } from '#telemetry';
import { newSaga, runStep, type SagaInstance, type Step } from './context.ts';
import type { SagaDefinition } from './saga.ts';
import { SagaTable } from './saga-table.ts';

/** What sagas are run with. */
export interface SagaParts {
  readonly database: Database;
  readonly converter: Converter;
  readonly timetable: SagaTimetable;
  readonly telemetry: Telemetry;
}

/** Runs the sagas of one kind in one unit of work. */
export class SagaRunner {
  readonly table: SagaTable;
  readonly #saga: SagaDefinition;
  readonly #unit: UnitOfWork;
  readonly #parts: SagaParts;

  constructor(saga: SagaDefinition, unit: UnitOfWork, parts: SagaParts) {
    this.table = new SagaTable(saga, parts.database.executeIn(unit), parts.converter);
    this.#saga = saga;
    this.#unit = unit;
    this.#parts = parts;
  }

  /** Gives an event to the sagas whose origin is `ours`, and starts one if that is ours to do. */
  async receive(event: Event, ours: (origin: string) => boolean): Promise<void> {
    const { rules } = this.#saga;
    const start = rules.forEvent('starts', event);
    // Asked first, because a saga that this very event ends was associated when it came. Asked
    // under lock, or a deadline could end that saga next, and the event would reach none.
    const starts =
      start &&
      ours(start.association) &&
      (start.always === true || (await this.#lockAll(start.association, () => true)).length === 0);
    const match = rules.forEvent('events', event);
    if (match) {
      for (const instance of await this.#lockAll(match.association, ours)) {
        await this.step(instance, match.step, event);
      }
    }
    if (starts) await this.step(newSaga(start.association), start.step, event);
  }

  /** Runs a step and stores what comes of it. */
  step(instance: SagaInstance, step: Step, cause: Message): Promise<void> {
    const { timetable, telemetry } = this.#parts;
    const definition = this.#saga;
    const span = telemetry.spans.internal(`Saga.handle ${definition.name}`, cause.metadata, {
      attributes: () => ({ 'myelin.saga.id': instance.id, 'myelin.saga.step': cause.name }),
      links: instance.traceparent ? [{ traceparent: instance.traceparent }] : undefined,
    });
    const message = span.propagate(cause);
    const setting = { definition, message, unit: this.#unit, timetable, log: telemetry.log };
    return span.around(async () => {
      const next = await runStep(step, instance, setting);
      if (!next) await this.table.delete(instance.id);
      else await this.table.save(next, message.metadata);
    });
  }

  async #lockAll(association: string, ours: (origin: string) => boolean): Promise<SagaInstance[]> {
    const locked: SagaInstance[] = [];
    for (const { id, origin } of await this.table.find(association)) {
      const instance = ours(origin) ? await this.table.lock(id) : undefined;
      if (instance?.associations.includes(association)) locked.push(instance);
    }
    return locked;
  }
}
