import type { Converter } from '#conversion';
import type { Database } from '#database';
import { newId, type Event, type Message, type UnitOfWork } from '#messaging';
import type { SagaTimetable } from '#scheduling';
import type { Telemetry } from '#telemetry';
import { runStep, type SagaInstance, type Step } from './context.ts';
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

  /** Gives an event to the sagas of one sequence, and starts one if that is this sequence's to do. */
  async receive(event: Event, sequence: string): Promise<void> {
    const { rules } = this.#saga;
    const start = rules.forEvent('starts', event);
    // Asked first: a saga that this very event ends was associated when it came.
    const starts =
      start?.association === sequence &&
      (start.always === true || (await this.table.find(sequence)).length === 0);
    const match = rules.forEvent('events', event);
    for (const found of match ? await this.table.find(match.association) : []) {
      const instance = found.sequence === sequence ? await this.table.lock(found.id) : undefined;
      if (match && instance?.associations.includes(match.association)) {
        await this.step(instance, match.step, event);
      }
    }
    if (!starts) return;
    const fresh = { id: newId(), state: undefined, associations: [sequence] };
    await this.step(fresh, start.step, event, sequence);
  }

  /** Runs a step and stores what comes of it. A new saga is given the sequence that it is in. */
  step(instance: SagaInstance, step: Step, cause: Message, sequence?: string): Promise<void> {
    const { timetable, telemetry } = this.#parts;
    const saga = this.#saga.name;
    const span = telemetry.spans.internal(`Saga.handle ${saga}`, cause.metadata, {
      attributes: () => ({ 'myelin.saga.id': instance.id, 'myelin.saga.step': cause.name }),
    });
    const message = span.propagate(cause);
    const setting = { saga, message, unit: this.#unit, timetable, log: telemetry.log };
    return span.around(async () => {
      const next = await runStep(step, instance, setting);
      if (!next) await this.table.delete(instance.id);
      else await this.table.save(next, sequence, cause.metadata.correlationId);
    });
  }
}
