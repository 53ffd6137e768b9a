import type { Converter } from '#conversion';
import type { Database, Db, Execute } from '#database/internal';
import type {
  Criteria,
  EventRecord,
  EventStore,
  Interest,
  StoredEvent,
} from '#event-store/internal';
import type { QueryType, UnitOfWork } from '#messaging';
import type { QueryHandler, UpdateEmitter } from '#queries/internal';
import type { Storage } from '#read-models/internal';
import type { Verifier } from '#releases/internal';
import type { Segment } from '#sources/internal';
import type { Telemetry } from '#telemetry';
import type { EventContext } from './context.ts';
import type { DeadLetter, DeadLetterOptions } from './dead-letter.ts';

/** What one stored event means to one sequence of a component. */
export interface Route {
  /** Deliveries of one sequence are handled in order, and always by the same segment. */
  readonly sequence: string;
  /** Usually one. An upcaster may make several, or none. */
  readonly events: readonly StoredEvent[];
  /** Why the stored event cannot be read, if it cannot. */
  readonly unreadable?: Error;
}

/** A route that is being handled. */
export interface Delivery extends Route {
  readonly record: EventRecord;
  readonly replaying: boolean;
  /** It was stored before the processor was made, so it is no news to any subscriber. @internal */
  readonly historic?: boolean;
  /** Present when a dead letter is being retried. */
  readonly letter?: DeadLetter;
}

/** The further sequences of some events. */
export type Discovered = ReadonlyMap<StoredEvent, readonly string[]>;

/** One unit of work of a processor, as its components see it. */
export interface Batch {
  readonly unit: UnitOfWork;
  readonly processor: string;
  /** The same object for as long as the claim lasts, so state can be cached by it. */
  readonly segment: Segment;
  /** That segment, and any others that share the batch. See `isSqlOnly`. @internal */
  readonly segments: readonly Segment[];
  /** Each delivery is to be handled in a nested unit, so that a failure can be pinned on it. */
  readonly isolating: boolean;
  /** Projections write their second tables. @internal */
  readonly rebuilding?: boolean;
  readonly database: Database;
  readonly converter: Converter;
  /** @internal */
  readonly store: EventStore;
  readonly updates: UpdateEmitter;
  readonly telemetry: Telemetry;
  /** Runs a handler of one event, with its span, its interceptors and its timeout. */
  invoke(
    event: StoredEvent,
    delivery: Delivery,
    handler: (event: StoredEvent, context: EventContext) => unknown,
  ): Promise<unknown> | undefined;
  /** Runs a handler that is for no one event, within the processor's timeout. @internal */
  bounded(name: string, handler: () => unknown): Promise<unknown>;
  /** Runs a component's work on many events in a span, which has the statements of `db`. @internal */
  traced(
    component: string,
    events: () => readonly StoredEvent[],
    work: (db: Db) => Promise<unknown>,
  ): Promise<unknown>;
  /** The position after which the processor began; nothing if its tables have been empty since `erasure`. @internal */
  startBefore(erasure: number): Promise<number | undefined>;
  /** This batch, for a unit nested in its own. */
  within(unit: UnitOfWork): Batch;
}

/** What a reset handler is given. What it writes commits with the reset, or not at all. */
export interface ResetContext {
  readonly db: Db;
  /** The events after this position will be delivered again. */
  readonly position: number;
  /** If given, only those that match. */
  readonly criteria: Criteria | undefined;
  /** Every event will be: start from nothing. */
  readonly complete: boolean;
  /** Whatever the operator sent along. */
  readonly context: unknown;
}

/** What a replay-status handler is given. It runs in the batch that starts or ends the replay. */
export interface ReplayStatusContext {
  readonly status: 'started' | 'finished';
  /** Each segment replays by itself, and reports by itself. */
  readonly segment: Segment;
  readonly db: Db;
}

/** What a handler of a whole processor's replay is given. */
export type ReplayContext = Omit<ReplayStatusContext, 'segment'>;

/** What a component tells other releases of itself, besides its name and its events. */
export interface Outline {
  readonly version?: number;
  /** Further kinds of work that it can do. */
  readonly takes?: readonly string[];
  /** Stands for the shape of the state that it stores. */
  readonly state?: string;
  /** Stands for the way in which an event of this name gets its sequence. */
  readonly sequencingOf?: (event: string) => string;
  /** Stands for what an event of this name does to stored rows. */
  readonly foldOf?: (event: string) => string;
  /** Whether that definition has left state which may be waiting for any event that it takes. */
  readonly hasStateOf?: (definition: string, execute: Execute) => Promise<boolean>;
}

/** What a component compares its stored rows with the log by. */
export interface ComponentCheck extends Verifier {
  readonly database: Database;
  readonly store: EventStore;
  /** The position after which the processor began. */
  readonly startedAfter: number;
  /** Its rows are still in a migration's table, which a derived one will take over. @internal */
  readonly isUnadopted: boolean;
  /** The highest position of a segment, in `execute`'s snapshot. @internal */
  furthest(execute: Execute): Promise<number>;
  /** How far each sequence has come, in `execute`'s snapshot. Nothing if it is parked or replaying. */
  positionsOf(sequences: readonly string[], execute: Execute): Promise<(number | undefined)[]>;
}

/** A named set of event handlers, which a processor feeds. */
export interface Component {
  readonly name: string;
  /** The events that it wants to have decoded. */
  readonly interest: Interest;
  /** Whether it handles replayed events, skips them, or refuses resets altogether. */
  readonly replay: 'handle' | 'skip' | 'refuse';
  /** Some of its handlers skip replayed events, although the component takes them. */
  readonly hasLiveOnlyHandlers?: boolean;
  /** A replay with criteria only brings it the sequences whose tag they match as a whole. */
  readonly replaysWholeSequences?: boolean;
  /** It is cheaper by the batch than by the event. This may change from batch to batch. */
  readonly batched: boolean;
  /** Whether, while it is `batched`, a rollback undoes all that it does for an event of this name. @internal */
  readonly isSqlOnly?: (event: string) => boolean;
  /** The most events in a batch that suits it, if not 1,000. */
  readonly batchSize?: number;
  /** It must hear of every stored event, also those that it does not decode. */
  readonly seesAll?: boolean;
  /** It relies on the log's order of positions. */
  readonly needsLog?: boolean;
  readonly deadLetters?: DeadLetterOptions;
  /** The sequence of an event that cannot be read is only a guess. @internal */
  readonly sequencesByPayload?: boolean;
  /** An event that cannot be read may concern any of its sequences, so it is never parked. @internal */
  readonly stopsAtUnreadable?: boolean;
  /** Its tables, and the query whose subscribers it updates, if it is a projection. @internal */
  readonly storage?: Storage & { readonly deletesRows: boolean; readonly answers?: QueryType };
  /** @internal */
  readonly outline?: Outline;
  /** Whether a reset with this context is to deliver events again. It is, unless this says no. @internal */
  wantsReplay?(context: unknown): boolean;
  /** Those deliveries that will have no effect, and so need not be parked behind a dead letter. @internal */
  repeatsAmong?(deliveries: readonly Delivery[], batch: Batch): Promise<Delivery[]>;
  /** Throws if it goes by a tag that none of its events has. @internal */
  checkTags?(): void;
  /** Checks that what it has stored is what the log gives. @internal */
  verify?(audit: ComponentCheck): Promise<void>;
  /** Queries that it answers by itself. */
  readonly queries?: readonly QueryHandler[];
  /** The sequences that a stored event belongs to. `events` is empty if it is unreadable. */
  route(record: EventRecord, events: readonly StoredEvent[], unreadable?: Error): Route[];
  /** Further sequences, which only stored state can tell. Every segment is asked. */
  discover?(events: readonly StoredEvent[], batch: Batch): Promise<Discovered>;
  handle(deliveries: readonly Delivery[], batch: Batch): Promise<void>;
  reset?(context: ResetContext): Promise<void>;
  replayStatus?(context: ReplayStatusContext): Promise<void>;
  /** Hears once that the processor's replay starts, and once that all its segments have finished. */
  wholeReplayStatus?(context: ReplayContext): Promise<void>;
  describe(): object;
}

/** A component, or a definition that holds one. */
export type ComponentLike = Component | { readonly component: Component };

export function componentOf(given: ComponentLike): Component {
  return 'component' in given ? given.component : given;
}
