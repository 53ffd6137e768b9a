import { allEvents, type Criteria, type EventRecord, type EventStore } from '#event-store';
import { limits, type UnitOfWork } from '#messaging';
import type { Component } from '../components/component.ts';

/** The records of interest in a range of positions. */
export interface Window {
  readonly after: number;
  readonly upTo: number;
  readonly records: readonly EventRecord[];
  readonly era: number | undefined;
  /** It was not the head of the log that ended it. */
  readonly more: boolean;
}

/** A window stops growing when its payloads and metadata come to this. */
const WINDOW_BYTES = 4 * 1024 * 1024;

/**
 * Reads what the components want of the next `span` positions. Positions have no holes, so a range
 * of them bounds the work however rare the matches are.
 */
export async function readWindow(
  store: EventStore,
  components: readonly Component[],
  { after, span }: { after: number; span: number },
  unit?: UnitOfWork,
): Promise<Window> {
  const criteria = criteriaFor(components);
  const records: EventRecord[] = [];
  let window: Window = { after, upTo: after, records, era: undefined, more: true };
  for (let bytes = 0; window.more && window.upTo < after + span && bytes < WINDOW_BYTES;) {
    const read = { criteria, after: window.upTo, upTo: window.upTo + limits.pageSize };
    const { records: found, marker, full } = await store.read(read, unit);
    if ((window.era ?? marker.era) !== marker.era) break;
    for (const record of found) bytes += record.content.length + record.metadata.length;
    records.push(...found);
    const upTo = (full ? found.at(-1)?.position : undefined) ?? marker.position;
    window = { after, upTo, records, era: marker.era, more: full || upTo === read.upTo };
  }
  return window;
}

function criteriaFor(components: readonly Component[]): Criteria {
  if (components.some(({ seesAll, interest }) => seesAll || interest.hasCatchAll)) return allEvents;
  const types = new Set(components.flatMap(({ interest }) => [...interest.types.keys()]));
  return types.size > 0 ? [{ types: [...types], tags: [] }] : [];
}
