import type { Interest } from '#event-store/internal';
import { hasPersonalData, type EventType } from '#messaging/internal';

/** The events of an interest that may have personal data. */
export function personalTypesOf({ types }: Interest): EventType[] {
  return [...types.values()].filter(({ schema }) => hasPersonalData(schema));
}
