import type { StoredEvent } from '#event-store';
import { routesBy, type Component, type Route } from '#processors';
import { SagaRunner, type SagaParts } from './runner.ts';
import type { SagaDefinition } from './saga.ts';

/**
 * A saga as a processor's component. A saga's sequence is the association that started it, so one
 * segment both starts it and gives it every later event, whatever association that event names.
 */
export function sagaComponent(saga: SagaDefinition, parts: SagaParts): Component {
  const { name, rules, options } = saga;
  const types = rules.eventTypes;
  const associationsOf = (event: StoredEvent) =>
    (['starts', 'events'] as const).flatMap(
      (kind) => rules.forEvent(kind, event)?.association ?? [],
    );
  const routesTo = (sequences: readonly string[], events: readonly StoredEvent[]): Route[] =>
    [...new Set(sequences)].map((sequence) => ({ sequence, events }));
  return {
    name,
    interest: { types, hasCatchAll: false },
    replay: 'refuse',
    batched: false,
    // Even where no saga is found, so that the event waits behind a start that has been parked.
    route: (record, events, unreadable) =>
      unreadable
        ? routesBy((event) => associationsOf(event)[0], record, events, unreadable)
        : routesTo(events.flatMap(associationsOf), events),
    async discover(events, { unit }) {
      const { table } = new SagaRunner(saga, unit, parts);
      const sequences: string[] = [];
      for (const event of events) {
        const match = rules.forEvent('events', event);
        for (const found of match ? await table.find(match.association) : []) {
          sequences.push(found.sequence);
        }
      }
      return routesTo(sequences, events);
    },
    async handle(deliveries, batch) {
      const runner = new SagaRunner(saga, batch.unit, parts);
      for (const delivery of deliveries) {
        if (delivery.unreadable) throw delivery.unreadable;
        for (const stored of delivery.events) {
          await batch.invoke(stored, delivery, (event) => runner.receive(event, delivery.sequence));
        }
      }
    },
    describe: () => ({
      name,
      kind: 'saga',
      version: options.version ?? 1,
      events: [...types.keys()],
    }),
  };
}
