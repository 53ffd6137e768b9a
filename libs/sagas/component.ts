import type { StoredEvent } from '#event-store';
import { routesBy, type Batch, type Component } from '#processors/internal';
import type { Delivery, Discovered } from '#processors/internal';
import { fingerprintOfSchema } from '#releases/internal';
import { replyWork } from './stored-state.ts';
import { SagaRunner, type RunnerParts } from './runner.ts';
import type { SagaDefinition } from './saga.ts';
import { SagaTable } from './saga-table.ts';

const ONE_SEQUENCE = 'all';
/** A batch keeps its sagas locked, and their deadlines and replies waiting. */
const BATCH_SIZE = 200;

/**
 * A saga as a processor's component. A saga's sequence is the association that started it, so one
 * segment both starts it and gives it every later event, whatever association that event names.
 */
export function sagaComponent(saga: SagaDefinition, parts: RunnerParts): Component {
  const { name, rules, options } = saga;
  const types = rules.eventTypes;
  // Otherwise an event's sequences may depend on the steps just before it.
  const hasFixedSequences = options.sequential === true || rules.findsByUniqueKeys;
  const sequencesOf = (event: StoredEvent) =>
    options.sequential
      ? [ONE_SEQUENCE]
      : (['starts', 'events'] as const).flatMap(
          (kind) => rules.forEvent(kind, event)?.association ?? [],
        );

  async function discover(events: readonly StoredEvent[], { unit }: Batch): Promise<Discovered> {
    const matches = events.flatMap((event) => {
      const match = rules.forEvent('events', event);
      // A parked event may be the one that makes this association, unless only a start can.
      return match ? { ...match, event, mayBeParked: !rules.isUniqueKey(match.key) } : [];
    });
    if (matches.length === 0) return new Map();
    const table = new SagaTable(name, parts.database.executeIn(unit));
    const { byAssociation, parked, unstarted } = await table.sequences(
      matches.map(({ association }) => association),
      matches.some(({ mayBeParked }) => mayBeParked),
      parts.store.upcasters.storedNames(rules.startingEvents),
    );
    return new Map(
      matches.map(({ event, association, mayBeParked }) => [
        event,
        // An event that finds no saga may be for one whose start cannot be read.
        [...(byAssociation.get(association) ?? unstarted), ...(mayBeParked ? parked : [])],
      ]),
    );
  }

  async function handle(all: readonly Delivery[], batch: Batch): Promise<void> {
    const letter = all[0]?.letter;
    const deliveries = letter ? all.slice(0, 1) : all;
    // An event that could not be read was parked once, for all the sagas that it concerns.
    const forAll = options.sequential === true || letter?.unreadable === true;
    // A saga that such an event starts stays in the sequence that was guessed, where its later events wait.
    const origin = letter?.unreadable && !options.sequential ? letter.sequence : undefined;
    const shared = deliveries[0]?.record !== deliveries.at(-1)?.record;
    const runner = new SagaRunner(saga, batch.unit, parts, shared);
    const sequences = new Set(deliveries.map(({ sequence }) => sequence));
    const events = new Set(deliveries.flatMap((delivery) => delivery.events));
    const only = !forAll && sequences.size === 1 ? deliveries[0]?.sequence : undefined;
    await runner.expect([...events], {
      ours: (sequence) => forAll || sequences.has(sequence),
      origin: only,
    });
    for (const delivery of deliveries) {
      if (delivery.unreadable) throw delivery.unreadable;
      const ours = (sequence: string) => forAll || sequence === delivery.sequence;
      for (const stored of delivery.events) {
        await batch.invoke(stored, delivery, (event) =>
          runner.receive(event, { ours, origin: only }, origin),
        );
      }
    }
    await runner.held.write();
  }

  return {
    name,
    interest: { types, hasCatchAll: false },
    replay: 'refuse',
    get batched() {
      return hasFixedSequences && !parts.slowSagas.has(name);
    },
    isSqlOnly: (event) => parts.syncSteps.has(`${name} ${event}`),
    batchSize: BATCH_SIZE,
    sequencesByPayload: !options.sequential,
    outline: {
      version: options.version ?? 1,
      takes: [
        ...rules.typesOf('results').map((command) => replyWork('result', command.name)),
        ...rules.typesOf('deadlines').map((deadline) => `the deadline ${deadline.name}`),
        ...rules.typesOf('refusals').map((command) => replyWork('refusal', command.name)),
      ],
      state: fingerprintOfSchema(options.state),
      sequencingOf: (event) =>
        options.sequential ? 'sequential' : `by ${rules.startKeyOf(event) ?? 'origin'}`,
      hasStateOf: (definition, execute) => new SagaTable(name, execute).hasAnyOf(definition),
    },
    // Even where no saga is found, so that the event waits behind a start that has been parked.
    route: (record, events, unreadable) =>
      unreadable
        ? routesBy((event) => sequencesOf(event)[0], record, events, unreadable)
        : [...new Set(events.flatMap(sequencesOf))].map((sequence) => ({ sequence, events })),
    discover: options.sequential ? undefined : discover,
    handle,
    describe: () => ({
      name,
      kind: 'saga',
      version: options.version ?? 1,
      events: [...types.keys()],
    }),
  };
}
