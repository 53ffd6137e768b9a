import { allEvents, ConsistencyMarker, type EventStore } from '#event-store';
import {
  Bulkhead,
  invalidInput,
  limits,
  messageOf,
  unavailable,
  type Patience,
} from '#messaging/internal';
import type { Releases } from '#releases/internal';
import type { Telemetry } from '#telemetry';
import { LRUCache } from 'lru-cache';
import { originOf, type Contract, type Outgoing } from '../contract/contract.ts';
import { HeadWatch } from './head-watch.ts';

/** A page ends before the event that would take it past this size, unless that is its first. */
const PAGE_BYTES = 1024 * 1024;
/** However many consumers ask at once, they take no more of the pool's connections than this. */
const READS_AT_ONCE = 2;
const SEARCHES_KEPT = 1000;
const MOST_COUNTED = 100_000;

/** What a consumer asks for. */
export interface FeedRequest {
  /** The id of the last event that it has seen. */
  readonly after: string | undefined;
  readonly limit: number;
  /** Aborts when the consumer has left. */
  readonly signal: AbortSignal;
}

/** The next public events. If there are none, `marker` says how far the log has been searched. */
export interface FeedPage {
  readonly events: readonly Outgoing[];
  readonly marker: ConsistencyMarker;
}

/** The log's public events, page by page. Nothing is stored for it: they are made at each read. */
export class Feed {
  readonly head: HeadWatch;
  readonly #contract: Contract;
  readonly #store: EventStore;
  readonly #releases: Releases;
  readonly #reads: Bulkhead;
  // A consumer can name only an event that it has seen. Without this, each of its polls would search
  // again all the events after that one which the contract has kept private.
  readonly #searched = new LRUCache<string, ConsistencyMarker>({ max: SEARCHES_KEPT });

  constructor(
    contract: Contract,
    parts: { store: EventStore; releases: Releases; telemetry: Telemetry },
  ) {
    const { store, releases, telemetry } = parts;
    this.head = new HeadWatch(store, contract.criteria);
    this.#contract = contract;
    this.#store = store;
    this.#releases = releases;
    this.#reads = telemetry.metrics.watch('feed reads', Bulkhead.giving(READS_AT_ONCE));
  }

  /** Throws `invalid-request` if `after` is not of this log. */
  async page(request: FeedRequest): Promise<FeedPage> {
    const { after = '', signal } = request;
    for (let size = request.limit; ; size = limits.pageSize) {
      const page = await this.#inTurn(signal, () => this.#search(after, request.limit, size));
      if (page) return page;
    }
  }

  /** How many stored events from this one on may become public, up to 100,000. */
  countFrom({ stored }: Outgoing, signal: AbortSignal): Promise<number> {
    const types = [...this.#contract.interest.types.keys()];
    const count = () => this.#store.index.countOfTypes(types, stored.position - 1, MOST_COUNTED);
    return this.#inTurn(signal, count);
  }

  /** Reads up to `size` records. Gives nothing if none was public, and there may be more. */
  async #search(after: string, limit: number, size: number): Promise<FeedPage | undefined> {
    const start = this.#searched.get(after) ?? (await this.#locate(after));
    const rest = 'rest' in start ? start.rest : [];
    const { criteria } = this.#contract;
    const read = { criteria, after: start.position, limit: size };
    const { records, marker, full } = await this.#store.read(read);
    // After a restore the position may hold another event, so `after` is looked up anew.
    if ((start.era ?? marker.era) !== marker.era) return void this.#searched.delete(after);

    const events: Outgoing[] = [];
    let bytes = 1;
    const add = (event: Outgoing) => {
      bytes += Buffer.byteLength(event.text) + 1;
      return (bytes <= PAGE_BYTES || events.length === 0) && events.push(event) < limit;
    };
    try {
      if (rest.every(add)) records.every((one) => this.#contract.outgoingOf(one).every(add));
    } catch (error) {
      // The events before it are served. The next request then fails, and so nothing is skipped.
      if (events.length === 0) throw error;
    }
    if (events.length > 0) return this.#checkLatest().then(() => ({ events, marker }));
    const reached = (full ? records.at(-1) : undefined) ?? marker;
    this.#searched.set(after, new ConsistencyMarker(reached.position, marker.era));
    return full ? undefined : { events, marker };
  }

  /** Where an id stands in the log, and the public events that its record has after it. */
  async #locate(after: string): Promise<{ position: number; era?: number; rest: Outgoing[] }> {
    if (after === '') return { position: 0, rest: [] };
    const { position, id } =
      originOf(after) ?? refuse('This is not the id of an event of this feed');
    const read = { criteria: allEvents, after: position - 1, upTo: position };
    const { records, marker } = await this.#store.read(read);
    const record =
      records.find((one) => one.id === id) ??
      refuse(
        'This feed has no such event. It is of another feed, or the database has been restored to a time before it. Read the feed from its start, and drop the ids that you have seen',
      );
    // If today's contract no longer makes that id, all that it does make of the record is served.
    const made = this.#contract.outgoingOf(record);
    const rest = made.slice(made.findIndex((one) => one.id === after) + 1);
    return { position, era: marker.era, rest };
  }

  // After the read, since a release records its definitions before it stores an event.
  async #checkLatest(): Promise<void> {
    await this.#releases.refresh();
    try {
      this.#contract.checkLatest();
    } catch (error) {
      throw unavailable(
        'shutdown',
        `${messageOf(error)} Ask again, to reach a node of that release.`,
      );
    }
  }

  async #inTurn<Result>(signal: AbortSignal, read: () => Promise<Result>): Promise<Result> {
    signal.throwIfAborted();
    // A long poll reads many times with one signal, on which listeners would pile up.
    const patience: Patience = (giveUp) => (signal.onabort = () => giveUp(signal.reason));
    const leave = await this.#reads.enter('feed', patience);
    return read().finally(leave);
  }
}

function refuse(message: string): never {
  throw invalidInput([{ path: 'after', message }]);
}
