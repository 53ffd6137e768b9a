import { entityOf, type Delivery } from '#event-handlers/internal';
import type { EventRecord, EventSubscriber, StoredEvent } from '#event-store/internal';
import { personalValuesOf } from '#messaging/internal';
import { wholeSegment } from '#sources/internal';
import type { Processor } from './processor.ts';

/** Feeds a processor the events of each unit of work, in that unit, before they are stored. */
export function subscriberFor(processor: Processor): EventSubscriber {
  return async (published, unit) => {
    const batch = processor.invoker.batchIn(unit, [wholeSegment]);
    unit.notePersonal(published.flatMap(personalValuesOf));
    for (const component of processor.components) {
      const { types, hasCatchAll } = component.interest;
      const deliveries = published
        .filter(({ name }) => hasCatchAll || types.has(name))
        .map((event) => deliveryOf(Object.freeze({ ...event, position: 0 })));
      if (deliveries.length > 0) await component.handle(deliveries, batch);
    }
  };
}

function deliveryOf(event: StoredEvent): Delivery {
  const record: EventRecord = { ...event, metadata: '{}', format: 'text', content: '' };
  return { record, sequence: entityOf(event), events: [event], replaying: false };
}
