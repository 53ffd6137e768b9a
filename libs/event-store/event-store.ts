import { Converter, UpcasterChain, type Upcaster } from '#conversion/internal';
import { batchedReads, isBadData, outage, type Database, type Execute } from '#database/internal';
import {
  FrameworkError,
  hasCode,
  hasPersonalData,
  isHashedTag,
  limits,
  messageOf,
  type Batcher,
  type EventType,
  type NewEvent,
  type UnitOfWork,
  type Unregister,
} from '#messaging/internal';
import type { Telemetry } from '#telemetry';
import { writes, type Append } from './append.ts';
import { appendAll, groupCommit, type Verdict } from './appender.ts';
import { hasSeveralTags, type Criteria, type Criterion } from './criteria.ts';
import { anyEvent, EventDecoder } from './decoder.ts';
import { encodeEvents } from './encode.ts';
import { LogIndex } from './log-index.ts';
import { notErased, type Condition, type ConsistencyMarker } from './marker.ts';
import { KeyTaken, Outcomes, type NewOutcome } from './outcomes.ts';
import { checkCriteria, checkRead, readChain } from './reader.ts';
import { isWhole, readPage, readPages, recordOf, withContents } from './reader.ts';
import type { FoundPage, Page, Read } from './reader.ts';
import { OPENED, type EventRecord, type StoredEvent } from './records.ts';
import { isSealed, noVault, type NewKey, type SealedEvent, type Vault } from './vault.ts';

/** What a store must know to read and write its events. */
export interface EventStoreOptions {
  readonly converter?: Converter;
  readonly upcasters?: readonly Upcaster[];
  /** Today's events. Their versions are checked against the upcasters. */
  readonly events?: readonly EventType[];
  readonly vault?: Vault;
}

/** What else an append can do. */
export interface AppendOptions {
  /** Stored with the events, unless its key is taken. */
  readonly outcome?: NewOutcome;
  /** Appends in an open transaction, whose owner commits it and then calls `announce`. */
  readonly transaction?: Execute;
  readonly keys?: readonly NewKey[];
}

const NEW_EVENTS = 'events';

/** The log of all events, with positions 1, 2, 3, … in commit order. */
export class EventStore {
  readonly converter: Converter;
  readonly upcasters: UpcasterChain;
  readonly decoder: EventDecoder;
  readonly outcomes: Outcomes;
  /** Answers about the log that need none of its events. */
  readonly index: LogIndex;
  /** @internal */
  readonly vault: Vault;
  readonly #database: Database;
  readonly #appends: Batcher<Append, Verdict>;
  readonly #reads: Batcher<Read, FoundPage>;

  constructor(database: Database, { metrics }: Telemetry, options: EventStoreOptions = {}) {
    const { converter = new Converter(), upcasters = [], events = [] } = options;
    this.converter = converter;
    this.upcasters = new UpcasterChain(converter, upcasters, events);
    this.decoder = new EventDecoder(converter, this.upcasters, events, (tags) =>
      this.tagsAsStored(tags),
    );
    this.vault = options.vault ?? noVault;
    this.outcomes = new Outcomes(database);
    this.index = new LogIndex(database, (criteria) => this.asStored(criteria));
    this.#database = database;
    this.#appends = groupCommit(database.pool.write, metrics, () => this.announce());
    this.#reads = batchedReads((reads) => readPages(database.pool.read, reads), {
      mayBeSlow: ({ criteria }) => hasSeveralTags(criteria),
    });
  }

  /**
   * Stores all of the events or none, and gives the marker of the last. Throws
   * `concurrency-conflict`, naming the event, if a condition does not hold. With no events, it
   * only checks.
   */
  async append(
    events: readonly NewEvent[],
    conditions: readonly Condition[] = [],
    options: AppendOptions = {},
  ): Promise<ConsistencyMarker> {
    const { outcome, keys, transaction } = options;
    return this.submit(this.prepare(events, conditions, outcome, keys), transaction);
  }

  /** The first half of `append`, which refuses whatever is wrong with the events. @internal */
  prepare(
    events: readonly SealedEvent[],
    given: readonly Condition[],
    outcome?: NewOutcome,
    keys: readonly NewKey[] = [],
  ): Append {
    const plain = events.find(({ type, sealed }) => !sealed && hasPersonalData(type.schema));
    if (plain) {
      const message = `${plain.name} has personal data, so it must be appended in a unit of work.`;
      throw new FrameworkError('invalid-event', message);
    }
    const { rows, bytes } = encodeEvents(events, this.converter);
    for (const row of rows) row.tags = this.tagsAsStored(row.tags);
    // An erasure destroys the keys that are stored. It must not be followed by one more.
    const conditions =
      keys.length > 0 ? [...given, ...keys.map((key) => notErased(key.subject))] : given;
    const outcomes = outcome ? [outcome] : [];
    if (outcome?.alias) outcomes.push({ ...outcome, key: outcome.alias });
    return {
      rows,
      bytes: bytes + (outcome?.outcome.length ?? 0) * outcomes.length,
      conditions: conditions
        .filter(({ marker }) => marker.position !== Infinity)
        .map(({ criteria, marker }) => ({ criteria: this.asStored(criteria), marker })),
      outcomes,
      keys,
    };
  }

  /** The second half of `append`. @internal */
  async submit(append: Append, transaction?: Execute): Promise<ConsistencyMarker> {
    let verdict: Verdict;
    try {
      if (transaction) [verdict] = (await appendAll(transaction, [append], true)) as [Verdict];
      else verdict = await this.#appends.submit(append);
    } catch (error) {
      throw explain(error, append);
    }
    if (verdict.kind === 'repeat') throw new KeyTaken();
    if (verdict.kind === 'conflict') throw conflict(verdict);
    return verdict.marker;
  }

  /** Reads one page. A unit of work that holds a connection reads on it. */
  async read(read: Read, unit?: UnitOfWork): Promise<Page> {
    checkRead(read);
    const stored = { ...read, criteria: this.asStored(read.criteria) };
    const opened = unit && this.#database.openedBy(unit);
    if (opened)
      return this.pageOf(await readPage((await opened).query, stored), unit, read.staysSealed);
    const batched = unit && !read.backwards;
    const found = batched ? this.#reads.submit(stored) : readPage(this.#database.pool.read, stored);
    return this.pageOf(
      await (unit ? this.#database.transactionOf(unit).holdBack(found) : found),
      unit,
      read.staysSealed,
    );
  }

  /** Makes a page of what a statement has found. @internal */
  async pageOf(found: FoundPage, unit?: UnitOfWork, staysSealed = false): Promise<Page> {
    const execute = () => (unit ? this.#database.readIn(unit) : this.#database.pool.read);
    const { rows, marker, full } = isWhole(found) ? found : await withContents(execute(), found);
    const records = rows.map(recordOf);
    const opening = staysSealed ? undefined : this.open(records, unit);
    if (opening) await opening;
    return { records, marker, full };
  }

  /** Decrypts the records that have personal data, so that they can be decoded. @internal */
  open(records: readonly EventRecord[], unit?: UnitOfWork): Promise<void> | undefined {
    const sealed = records.filter(({ content }) => isSealed(content));
    if (sealed.length === 0) return undefined;
    const opening = this.vault.openAll(
      sealed.map(({ content }) => content as string),
      unit,
    );
    return opening.then((all) => sealed.forEach((record, at) => (record[OPENED] = all[at])));
  }

  /** Reads page after page, up to the marker of the first. There is at least one page. */
  async *pages(read: Read, unit?: UnitOfWork): AsyncGenerator<Page, void> {
    let page = await this.read(read, unit);
    yield page;
    while (page.full) yield (page = await this.pageAfter(page, read, unit));
  }

  /** The page of a read that follows a full one. It has the same marker. @internal */
  async pageAfter({ records, marker }: Page, read: Read, unit?: UnitOfWork): Promise<Page> {
    const { position } = records.at(-1) as EventRecord;
    const rest = read.backwards
      ? { upTo: position - 1 }
      : { after: position, upTo: marker.position };
    const page = await this.read({ ...read, ...rest }, unit);
    if (page.marker.era !== marker.era) throw conflict({ event: null });
    return { ...page, marker };
  }

  /** One page of the events that share a correlation id, oldest first. */
  async readChain(
    correlationId: string,
    { types, tags }: Criterion,
    range: Pick<Read, 'after' | 'limit'> = {},
  ): Promise<EventRecord[]> {
    const { limit = limits.pageSize } = range;
    const records: EventRecord[] = [];
    for (let full = true; full && (records.length === 0 || records.length < limit);) {
      const rest = {
        after: records.at(-1)?.position ?? range.after,
        limit: limit - records.length,
      };
      const page = await this.readChainPage(correlationId, { types, tags }, rest);
      await this.open(page.records);
      records.push(...page.records);
      full = page.full;
    }
    return records;
  }

  /** Like `readChain`, but the page also ends when it is full in bytes, and nothing is decrypted. @internal */
  async readChainPage(
    correlationId: string,
    { types, tags }: Criterion,
    range: Pick<Read, 'after' | 'limit'>,
  ): Promise<Omit<Page, 'marker'>> {
    checkRead(range);
    checkCriteria([{ types, tags: [...tags, correlationId] }]);
    const stored = { types: this.upcasters.storedNames(types), tags };
    const { read } = this.#database.pool;
    const { rows, full } = await withContents(
      read,
      await readChain(read, correlationId, stored, range),
    );
    return { records: rows.map(recordOf), full };
  }

  /** What a record is today, converted and upcast: usually one event. Throws `unreadable-event`. */
  eventsIn(record: EventRecord): StoredEvent[] {
    return this.decoder.decode(record, anyEvent);
  }

  /** Criteria that also match the names under which their types were once stored. @internal */
  asStored(criteria: Criteria): Criteria {
    const keyed = this.withKeyedTags(criteria);
    checkCriteria(keyed);
    return keyed.map((item) => {
      const types = this.upcasters.storedNames(item.types);
      return types === item.types ? item : { types, tags: item.tags };
    });
  }

  /** Criteria whose hashed tags are as stored events have them. @internal */
  withKeyedTags(criteria: Criteria): Criteria {
    if (!criteria.some(({ tags }) => tags.some(isHashedTag))) return criteria;
    return criteria.map(({ types, tags }) => ({ types, tags: this.tagsAsStored(tags) }));
  }

  /** @internal */
  tagsAsStored(tags: readonly string[]): readonly string[] {
    if (!tags.some(isHashedTag)) return tags;
    return tags.map((tag) => (isHashedTag(tag) ? this.vault.keyed(tag) : tag));
  }

  /** Tells the readers on every node that there are new events. @internal */
  announce(): void {
    this.#database.signals.send(NEW_EVENTS);
  }

  /** Hears that there may be new events. A reader must poll as well. */
  onNewEvents(listener: () => void): Unregister {
    return this.#database.signals.on(NEW_EVENTS, listener);
  }

  describe(): object {
    return { converter: this.converter.describe(), upcasters: this.upcasters.describe() };
  }
}

function explain(error: unknown, append: Append): unknown {
  if (isBadData(error)) {
    const message = `Postgres refused the append: ${messageOf(error)}`;
    return new FrameworkError('invalid-event', message, { cause: error });
  }
  if (writes(append) || !hasCode(error, 'outcome-unknown')) return error;
  return outage(error.cause);
}

function conflict({ event }: Omit<Verdict & { kind: 'conflict' }, 'kind'>): FrameworkError {
  const message = event
    ? `${event.name} at position ${event.position} arrived after this decision was made.`
    : 'The database has restarted or been restored since this decision was made.';
  return new FrameworkError('concurrency-conflict', message, { details: { event } });
}
