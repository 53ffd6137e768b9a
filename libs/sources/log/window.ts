import {
  allEvents,
  isSealed,
  matches,
  type Criteria,
  type EventRecord,
  type EventStore,
  type Interest,
} from '#event-store/internal';
import { limits, type UnitOfWork } from '#messaging';

/** Whom the log is read for: a processor's component. */
export interface Consumer {
  readonly interest: Interest;
  /** It must hear of every stored event, also those that it does not decode. */
  readonly seesAll?: boolean;
  /** Present if it only folds events into rows, and so has no effects that an import could repeat. */
  readonly storage?: object;
}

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
 * Reads what the consumers want of the next `span` positions, and decrypts nothing. Positions have
 * no holes, so a range of them bounds the work however rare the matches are.
 */
export async function readWindow(
  store: EventStore,
  consumers: readonly Consumer[],
  { after, span, mostBytes, recordBytes }: WindowRange,
  unit?: UnitOfWork,
): Promise<Window> {
  const criteria = criteriaFor(consumers);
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
      staysSealed: true,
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
  return window;
}

/** Marks the records that were imported, if any of the consumers acts on events. */
export async function withImports(
  store: EventStore,
  window: Window,
  consumers: readonly Consumer[],
  unit?: UnitOfWork,
): Promise<Window> {
  const { after, records } = window;
  const acts = consumers.some((one) => !one.storage);
  if (!acts || records.length === 0) return window;
  const imports = await store.index.importsIn(after, window.upTo, unit);
  if (imports.length === 0) return window;
  const isImported = ({ position }: EventRecord) =>
    imports.some((range) => position > range.after && position <= range.upTo);
  return {
    ...window,
    records: records.map((record) => (isImported(record) ? { ...record, imported: true } : record)),
  };
}

/** What some consumers want of a window that was read for others too. */
export function partOf(store: EventStore, window: Window, consumers: readonly Consumer[]): Window {
  const criteria = store.asStored(criteriaFor(consumers));
  const records = window.records
    .filter((record) => matches(criteria, record))
    // Decrypting changes a record, and each processor does that for itself.
    .map((record) => (isSealed(record.content) ? { ...record } : record));
  return { ...window, records, bytes: records.reduce((sum, one) => sum + bytesOf(one), 0) };
}

/** Decrypts the personal data in those of a window's records that the consumers will decode. */
export function openWindow(
  store: EventStore,
  { records }: Window,
  consumers: readonly Consumer[],
  unit?: UnitOfWork,
): Promise<void> | undefined {
  if (consumers.some(({ interest }) => interest.hasCatchAll)) return store.open(records, unit);
  const names = new Set(store.upcasters.storedNames(typesFor(consumers)));
  return store.open(
    records.filter(({ name }) => names.has(name)),
    unit,
  );
}

function bytesOf({ content, metadata, tags }: EventRecord): number {
  return tags.reduce(
    (sum, tag) => sum + tag.length,
    RECORD_BYTES + content.length + metadata.length,
  );
}

function criteriaFor(consumers: readonly Consumer[]): Criteria {
  if (consumers.some(({ seesAll, interest }) => seesAll || interest.hasCatchAll)) return allEvents;
  const types = typesFor(consumers);
  return types.length > 0 ? [{ types, tags: [] }] : [];
}

function typesFor(consumers: readonly Consumer[]): string[] {
  return [...new Set(consumers.flatMap(({ interest }) => [...interest.types.keys()]))];
}
