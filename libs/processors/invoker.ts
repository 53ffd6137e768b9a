import type { Converter } from '#conversion';
import { EventContext, type Batch, type Delivery, type EventPorts } from '#event-handlers/internal';
import type { EventStore, StoredEvent } from '#event-store';
import { bounded, type Interceptors, type UnitOfWork } from '#messaging/internal';
import type { Segment } from '#sources/internal';
import {
  isFresh,
  isUnsampled,
  noSpan,
  noSpans,
  outcomeOf,
  secondsSince,
  type Observe,
  type Telemetry,
} from '#telemetry/internal';
import type { ProcessorDefinition } from './definition.ts';
import { startBefore } from './erasures/start.ts';

/** The SDK's default limit. */
const MOST_LINKS = 128;

/** What every processor's handlers are run with. */
export interface InvokerParts {
  readonly ports: EventPorts;
  readonly converter: Converter;
  readonly store: EventStore;
  readonly telemetry: Telemetry;
  readonly interceptors: Interceptors<StoredEvent, EventContext>;
}

/** Runs one processor's handlers, whether for a segment, a publisher or a dead letter. */
export class Invoker {
  readonly #definition: ProcessorDefinition;
  readonly #timeoutMs: number;
  readonly #parts: InvokerParts;
  readonly #duration: Observe<'processor' | 'event' | 'outcome'>;

  constructor(definition: ProcessorDefinition, parts: InvokerParts) {
    this.#definition = definition;
    this.#timeoutMs = definition.handlerTimeoutMs ?? 60_000;
    this.#parts = parts;
    this.#duration = parts.telemetry.metrics.histogram(
      'myelin_event_duration_seconds',
      'Time that the handlers of a component take over an event.',
      ['processor', 'event', 'outcome'],
    );
  }

  /** Whether code other than the components' runs for each event. */
  get hasInterceptors(): boolean {
    return this.#parts.interceptors.items.length > 0;
  }

  batchIn(unit: UnitOfWork, segments: readonly Segment[], isolating = false): Batch {
    const { ports, converter, store, telemetry } = this.#parts;
    const { name, storedName = name, rebuilds } = this.#definition;
    // The listeners that write what a batch has gathered may wait for a statement's whole time.
    unit.root.listenerTimeoutMs ??= this.#timeoutMs + ports.database.options.statementTimeoutMs;
    return {
      unit,
      segments,
      segment: segments[0] as Segment,
      isolating,
      processor: storedName,
      rebuilding: rebuilds !== undefined,
      database: ports.database,
      updates: ports.updates,
      converter,
      store,
      telemetry,
      invoke: (event, delivery, handler) => this.#invoke(unit, event, delivery, handler),
      bounded: (name, handler) =>
        bounded(async () => await handler(), name, { timeoutMs: this.#timeoutMs }),
      traced: (component, events, work) => {
        const span = this.#batchSpanFor(component, events, unit);
        const trace = span === noSpan ? undefined : span.context;
        return span.around(() => work(ports.database.dbIn(unit, trace)));
      },
      startBefore: (erasure) => startBefore(ports.database.readIn(unit), storedName, erasure),
      within: (nested) => this.batchIn(nested, segments),
    };
  }

  // No promise is made for a handler that needs none: a fold runs this for every event of a replay.
  #invoke(
    unit: UnitOfWork,
    stored: StoredEvent,
    delivery: Delivery,
    handler: (event: StoredEvent, context: EventContext) => unknown,
  ): Promise<unknown> | undefined {
    unit.assertOpen();
    const { ports, interceptors } = this.#parts;
    const span = this.#spanFor(stored, delivery);
    const event = span.propagate(stored);
    const context = new EventContext(ports, unit, event, delivery);
    const start = performance.now();
    const finish = (error?: unknown) => {
      if (error !== undefined) unit.conceal(error);
      const labels = {
        processor: this.#definition.name,
        event: event.name,
        outcome: outcomeOf(error),
      };
      this.#duration(labels, secondsSince(start), span);
      span.end(error);
    };
    let result: unknown;
    try {
      result = span.within(() =>
        interceptors.items.length === 0
          ? handler(event, context)
          : interceptors.run(event, context, async (changed) => await handler(changed, context)),
      );
    } catch (error) {
      finish(error);
      throw error;
    }
    if (!(result instanceof Promise)) return void finish();
    const running = bounded(() => result, event.name, { timeoutMs: this.#timeoutMs });
    running.then(() => finish(), finish);
    return running;
  }

  // It serves many requests, so it is in the trace of none, unless it runs in a command's own unit.
  #batchSpanFor(
    component: string,
    eventsOf: () => readonly StoredEvent[],
    { message }: UnitOfWork,
  ) {
    const { spans } = this.#parts.telemetry;
    if (spans === noSpans) return noSpan;
    const events = eventsOf();
    const name = `EventProcessor.batch ${component}`;
    const options = {
      links: events
        .map(({ metadata }) => metadata)
        .filter((metadata) => !isUnsampled(metadata))
        .slice(0, MOST_LINKS),
      attributes: () => ({
        'messaging.consumer.group.name': this.#definition.name,
        'messaging.batch.message_count': events.length,
      }),
    };
    const { metadata } = message;
    return metadata.traceparent
      ? spans.internal(name, metadata, options)
      : spans.root(name, options);
  }

  #spanFor(event: StoredEvent, { replaying, letter }: Delivery) {
    const { spans } = this.#parts.telemetry;
    return spans.handler(letter ? 'DeadLetters.retry' : 'EventProcessor.handle', event, {
      linked: spans !== noSpans && (replaying || letter !== undefined || !isFresh(event)),
      attributes: () => ({
        'messaging.consumer.group.name': this.#definition.name,
        'myelin.position': event.position,
        'myelin.replaying': replaying,
      }),
    });
  }
}
