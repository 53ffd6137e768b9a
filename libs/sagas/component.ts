import type { StoredEvent } from '#event-store';
import { routesBy, type Batch, type Component, type Route } from '#processors/internal';
import { SagaRunner, type SagaParts } from './runner.ts';
import type { SagaDefinition } from './saga.ts';

const ONE_SEQUENCE = 'all';

/**
 * A saga as a processor's component. A saga's sequence is the association that started it, so one
 * segment both starts it and gives it every later event, whatever association that event names.
 */
export function sagaComponent(saga: SagaDefinition, parts: SagaParts): Component {
  const { name, rules, options } = saga;
  const types = rules.eventTypes;
  const sequencesOf = (event: StoredEvent) =>
    options.sequential
      ? [ONE_SEQUENCE]
      : (['starts', 'events'] as const).flatMap(
          (kind) => rules.forEvent(kind, event)?.association ?? [],
        );
  const routesTo = (sequences: readonly string[], events: readonly StoredEvent[]): Route[] =>
    [...new Set(sequences)].map((sequence) => ({ sequence, events }));

  async function discover(events: readonly StoredEvent[], { unit }: Batch): Promise<Route[]> {
    const { table } = new SagaRunner(saga, unit, parts);
    const found: string[][] = [];
    for (const event of events) {
      const match = rules.forEvent('events', event);
      // A parked event may be the one that makes this association, unless only a start can.
      if (match)
        found.push(await table.sequences(match.association, !rules.isUniqueKey(match.key)));
    }
    return routesTo(found.flat(), events);
  }

  return {
    name,
    interest: { types, hasCatchAll: false },
    replay: 'refuse',
    batched: false,
    // Even where no saga is found, so that the event waits behind a start that has been parked.
    route: (record, events, unreadable) =>
      unreadable
        ? routesBy((event) => sequencesOf(event)[0], record, events, unreadable)
        : routesTo(events.flatMap(sequencesOf), events),
    discover: options.sequential ? undefined : discover,
    async handle(deliveries, batch) {
      const runner = new SagaRunner(saga, batch.unit, parts);
      // An event that could not be read was parked once, for all the sagas that it concerns.
      const forAll = options.sequential === true || deliveries[0]?.letter?.unreadable === true;
      for (const delivery of deliveries[0]?.letter ? deliveries.slice(0, 1) : deliveries) {
        if (delivery.unreadable) throw delivery.unreadable;
        const ours = (origin: string) => forAll || origin === delivery.sequence;
        for (const stored of delivery.events) {
          await batch.invoke(stored, delivery, (event) => runner.receive(event, ours));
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
