import { samplesOf, type EventType } from '#messaging/internal';
import type { Schema } from './schema-change.ts';

/**
 * The tags that an event gives a made-up payload, in which each text is the name of its field:
 * `account:<AccountId>`. The capital letter shows whether a tag changes the case. With `stored`, the
 * payload has only the fields of that schema. Undefined if the tags need a real payload.
 */
export function tagPatternsOf(type: EventType, stored?: Schema): string[] | undefined {
  try {
    const samples = samplesOf(type.schema, stored);
    return [...new Set(samples.flatMap((sample) => type.tagsOf(sample)))];
  } catch {
    return undefined;
  }
}
