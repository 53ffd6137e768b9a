import { allEvents, type Criteria, type EventRecord, type EventStore } from '#event-store';
import { limits, type UnitOfWork } from '#messaging';
import type { Component } from '../components/component.ts';

/** The records of interest in a range of positions. */
export interface Window {
  readonly after: number;
  readonly upTo: number;
  readonly records: readonly EventRecord[];
  readonly bytes: number;
  readonly era: number | undefined;
  /** It was not the head of the log that ended it. */
  readonly more: boolean;
}

/** Which window to read. */
export interface WindowRange {
  readonly after: number;
  readonly span: number;
  /** It ends with the record that brings it to this size. */
  readonly mostBytes: number;
  /** What a record is expected to take, so that few are fetched for which there is no room. */
  readonly recordBytes: number;
}

/** What a record's objects take, besides its text. */
const RECORD_BYTES = 256;

/**
 * Reads what the components want of the next `span` positions. Positions have no holes, so a range
 * of them bounds the work however rare the matches are.
 */
export async function readWindow(
  store: EventStore,
  components: readonly Component[],
  { after, span, mostBytes, recordBytes }: WindowRange,
  unit?: UnitOfWork,
): Promise<Window> {
  const criteria = criteriaFor(components);
  const wanted = new Set(
    store.upcasters.storedNames(components.flatMap(({ interest }) => [...interest.types.keys()])),
  );
  const takesAll = components.some(({ interest }) => interest.hasCatchAll);
  const opens = (name: string) => takesAll || wanted.has(name);
  const records: EventRecord[] = [];
  let window: Window = { after, upTo: after, records, bytes: 0, era: undefined, more: true };
  while (window.more && window.upTo < after + span && window.bytes < mostBytes) {
    let { bytes } = window;
    const expected = records.length > 0 ? bytes / records.length : recordBytes;
    const limit = Math.min(limits.pageSize, Math.ceil((mostBytes - bytes) / expected));
    const read = {
      criteria,
      after: window.upTo,
      upTo: Math.min(window.upTo + limits.pageSize, after + span),
      limit,
      opens,
    };
    const page = await store.read(read, unit);
    const { marker } = page;
    if ((window.era ?? marker.era) !== marker.era) break;
    let { full } = page;
    for (const record of page.records) {
      if (bytes >= mostBytes) {
        full = true;
        break;
      }
      records.push(record);
      bytes += bytesOf(record);
    }
    const upTo = (full ? records.at(-1)?.position : undefined) ?? marker.position;
    window = { after, upTo, records, bytes, era: marker.era, more: full || upTo === read.upTo };
  }
  const acts = components.some((one) => !one.storage);
  if (!acts || records.length === 0) return window;
  const imports = await store.index.importsIn(after, window.upTo, unit);
  const isImported = ({ position }: EventRecord) =>
    imports.some((range) => position > range.after && position <= range.upTo);
  return {
    ...window,
    records: records.map((record) => (isImported(record) ? { ...record, imported: true } : record)),
  };
}

function bytesOf({ content, metadata, tags }: EventRecord): number {
  return tags.reduce(
    (sum, tag) => sum + tag.length,
    RECORD_BYTES + content.length + metadata.length,
  );
}

function criteriaFor(components: readonly Component[]): Criteria {
  if (components.some(({ seesAll, interest }) => seesAll || interest.hasCatchAll)) return allEvents;
  const types = new Set(components.flatMap(({ interest }) => [...interest.types.keys()]));
  return types.size > 0 ? [{ types: [...types], tags: [] }] : [];
}
