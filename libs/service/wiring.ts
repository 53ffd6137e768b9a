import { CommandBus, type CommandPorts } from '#commands/internal';
import type { Converter } from '#conversion';
import type { Database } from '#database';
import {
  definitionOf,
  EntityRepository,
  orphanedStates,
  StoreHistory,
  TableRows,
  PastStates,
} from '#entities/internal';
import { EventStore, Units } from '#event-store/internal';
import { Integration } from '#integration/internal';
import type { Surroundings } from '#messaging/internal';
import { KeyVault } from '#personal-data/internal';
import { Processors, type EventPorts } from '#processors/internal';
import { QueryBus, Reading, Subscribers, UpdateEmitter } from '#queries/internal';
import type { ReadModels, ReadPorts } from '#queries/internal';
import { Orphans, Releases } from '#releases/internal';
import { Sagas } from '#sagas/internal';
import { Scheduler } from '#scheduling/internal';
import type { Environment, Settings } from '#settings';
import { tracedFetch, type Fetch, type Telemetry } from '#telemetry/internal';
import { worksInBackground } from './background.ts';
import type { Catalogue } from './catalogue.ts';
import type { ServiceDefinition } from './definition.ts';
import { wirePersonalData } from './personal-data.ts';
import { version } from './project.ts';
import type { Runtime } from './runtime.ts';

/** What a runtime is built on. */
export interface Foundation {
  readonly database: Database;
  readonly converter: Converter;
  readonly telemetry: Telemetry;
  readonly settings: Settings;
  /** For the settings that only some services have. */
  readonly env: Environment;
  readonly surroundings?: Surroundings;
  readonly fetch?: Fetch;
}

/**
 * Wires the libs together, lowest first. Where a lower one needs a higher, it is given a port that
 * looks the higher one up when called. Nothing is started.
 */
export function wire(
  definition: Pick<ServiceDefinition, 'name' | 'queryPriority' | 'scheduling'>,
  catalogue: Catalogue,
  { database, converter, telemetry, settings, env, surroundings, fetch }: Foundation,
): Runtime {
  const { name, queryPriority = () => 0, scheduling } = definition;
  const { log } = telemetry;
  const { HANDLER_TIMEOUT_MS: timeoutMs, CLAIM_TIMEOUT_MS: claimTimeoutMs } = settings;
  const vault = new KeyVault(database, converter, catalogue.masterKeys);
  const store = new EventStore(database, telemetry, { ...catalogue, converter, vault });
  const units = new Units(database, store, telemetry, surroundings);
  const releases = new Releases(database, claimTimeoutMs);
  const base = { database, converter, store, units, releases, telemetry };
  const history = new StoreHistory(
    database,
    store,
    releases,
    telemetry,
    settings.ENTITY_CACHE_SIZE,
  );
  const rows = new TableRows(database, store, releases);
  const repository = new EntityRepository(history, rows);
  const pastStates = new PastStates(store);

  const readModels: ReadModels = {
    waitFor: (...given) => processors.readModels.waitFor(...given),
    isReplaying: (...given) => processors.readModels.isReplaying(...given),
    whenCurrent: (...given) => processors.readModels.whenCurrent(...given),
    keepTables: (...given) => processors.readModels.keepTables(...given),
    scopeOf: (query) => processors.readModels.scopeOf(query),
  };
  const updates = new UpdateEmitter(database, store, telemetry, (query) =>
    readModels.scopeOf(query),
  );
  const subscribers = new Subscribers({ ...base, readModels }, settings.MAX_SUBSCRIBERS);
  const queries: QueryBus = new QueryBus(
    { ...base, readModels, subscribers, contextFor: (unit) => new Reading(readPorts, unit) },
    { timeoutMs, maxRunning: settings.MAX_QUERIES_RUNNING, priorityOf: queryPriority },
  );
  const readPorts: ReadPorts = { database, repository, pastStates, queries, log };

  const scheduler: Scheduler = new Scheduler(
    {
      ...base,
      events: catalogue.events,
      entities: catalogue.entities,
      timeoutMs,
      commands: () => commands,
      sagas: () => sagas,
    },
    { ...scheduling, claimTimeoutMs },
  );
  const { timetable } = scheduler;

  const ports: CommandPorts = {
    ...{ repository, timetable, log },
    db: (unit) => database.dbIn(unit, unit.message.metadata),
    send: (command, unit) => commands.send(command, { unit }),
    query: (query, unit) => queries.query(query, { unit }),
    queryMany: (query, unit) => queries.queryMany(query, { unit }),
    queryPageIn: (unit) => (query) => queries.queryPage(query, { unit }),
  };
  const commands = new CommandBus(
    { ...base, ports },
    {
      timeoutMs,
      maxInFlight: settings.MAX_COMMANDS_IN_FLIGHT,
      idempotencyTtlMs: settings.IDEMPOTENCY_TTL_MS,
    },
  );

  const sagas = new Sagas(catalogue.sagas, { ...base, timetable });
  const send: Fetch = (...given) => (fetch ?? globalThis.fetch)(...given);
  const fetchFor: EventPorts['fetchFor'] = (trace, signal) =>
    tracedFetch(send, telemetry.spans, trace, signal);
  const info = { title: name, version };
  const integration = new Integration(catalogue, { ...base, info, env, fetch: send });
  const processors: Processors = new Processors(
    [...catalogue.processors, ...sagas.processors, ...integration.processors],
    { ...base, ports: { ...readPorts, commands, updates, fetchFor } },
    { run: settings.PROCESSORS, claimTimeoutMs },
  );

  for (const handler of catalogue.commands) commands.register(handler);
  for (const handler of catalogue.queries) queries.register(handler);
  const personalData = wirePersonalData(
    { ...base, processors, commands, queries },
    catalogue,
    vault,
  );
  const finders = [
    processors.findOrphans,
    sagas.findOrphans,
    scheduler.findOrphans,
    orphanedStates,
  ];
  const orphans = new Orphans(database, releases, finders, telemetry);
  const inspect: Runtime['inspect'] = (message, work) =>
    units.run(message, (unit) => work(new Reading(readPorts, unit)), { timeoutMs });
  return {
    ...base,
    commands,
    queries,
    processors,
    sagas,
    scheduler,
    integration,
    personalData,
    history,
    pastStates,
    rows,
    subscribers,
    updates,
    orphans,
    inspect,
  };
}

/** Tells `releases` what this node serves. It stores nothing. */
export function declareDefinitions(
  { releases, processors, scheduler, integration, store }: Runtime,
  { events, addressees }: Catalogue,
  settings: Settings,
): void {
  const definitions = [
    ...processors.definitions(events),
    ...addressees.map((entity) => definitionOf(entity, store.upcasters)),
    scheduler.definition(),
    ...integration.definitions(),
  ];
  releases.declare(definitions, {
    runs: processors.running,
    delivers: worksInBackground(settings),
  });
  processors.declareLaterComponents();
}
