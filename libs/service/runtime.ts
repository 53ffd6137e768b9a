import type { CommandBus } from '#commands';
import type { Database } from '#database';
import type { Rows, StoreHistory, PastStates } from '#entities/internal';
import type { EventStore, Units } from '#event-store';
import type { Integration } from '#integration/internal';
import type { Message } from '#messaging';
import type { PersonalData } from '#personal-data/internal';
import type { Processors } from '#processors';
import type { QueryBus, ReadContext, Subscribers, UpdateEmitter } from '#queries/internal';
import type { Orphans, Releases } from '#releases/internal';
import type { Sagas } from '#sagas';
import type { Scheduler } from '#scheduling';
import type { Telemetry } from '#telemetry';

/** The parts of a service, wired together. */
export interface Runtime {
  readonly commands: CommandBus;
  readonly queries: QueryBus;
  readonly processors: Processors;
  readonly sagas: Sagas;
  readonly scheduler: Scheduler;
  /** @internal */
  readonly integration: Integration;
  /** Absent unless the service marks some. @internal */
  readonly personalData: PersonalData | undefined;
  readonly store: EventStore;
  readonly units: Units;
  readonly history: StoreHistory;
  /** @internal */
  readonly pastStates: PastStates;
  /** @internal */
  readonly rows: Rows;
  readonly subscribers: Subscribers;
  readonly updates: UpdateEmitter;
  readonly releases: Releases;
  readonly orphans: Orphans;
  readonly database: Database;
  readonly telemetry: Telemetry;
  /** Runs `work` in a unit of work of its own, with what a query handler has. */
  readonly inspect: <Result>(
    message: Message,
    work: (context: ReadContext) => Result | Promise<Result>,
  ) => Promise<Result>;
}
