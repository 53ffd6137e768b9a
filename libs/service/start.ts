import { randomBytes } from 'node:crypto';
import { checkOptions, unavailable, type ClientProvider, type Clock } from '#messaging/internal';
import { checkOwnTables, withStoredNames } from '#processors/internal';
import { Recurrence } from '#recurring/internal';
import {
  parseSettings,
  type Environment,
  type ExtraSettings,
  type Settings,
} from '#settings/internal';
import { withoutSpans, type Fetch, type Logger, type Tracing } from '#telemetry/internal';
import { worksInBackground } from './background.ts';
import { openClients } from './clients.ts';
import type { ServiceDefinition } from './definition.ts';
import { describeService } from './description.ts';
import { housekeeping } from './housekeeping.ts';
import { startPersonalData } from './personal-data.ts';
import { checkPrivileges, connectPostgres, migrateService, reach } from './postgres.ts';
import type { Runtime } from './runtime.ts';
import { createServers, listen } from './servers.ts';
import { loggerFor, telemetryFor } from './telemetry.ts';
import { timelineOf } from './timeline.ts';
import { partsOf } from './tool.ts';
import { declareDefinitions, wire } from './wiring.ts';

/** What a service is started with. It reads nothing of the process, so several can share one. */
export interface StartOptions {
  /** Its settings, as text by variable name. */
  readonly env: Environment;
  /** From `startTracing`. Without it requests get trace ids, but no spans are made. */
  readonly tracing?: Tracing;
  readonly log?: Logger;
  /** A `TestClock`. Handlers, events, deadlines and recurring commands then go by its time. */
  readonly clock?: Clock;
  /** Stand-ins for the clients that features provide. */
  readonly clients?: readonly ClientProvider[];
  /** What event handlers' `fetch` calls in place of the standard one. */
  readonly fetch?: Fetch;
}

/** A running service. */
export interface Service extends Runtime {
  readonly settings: Settings;
  readonly url: string;
  readonly adminUrl: string;
  readonly adminToken: string;
  /** Makes a link that opens the console signed in, once. @internal */
  consoleLink(): string;
  /** Ends streams, lets requests and batches finish, hands segments over, and disconnects. */
  stop(): Promise<void>;
}

/** Migrates, wires and starts a service, and resolves when it is ready for requests. */
export async function startService<Extra extends ExtraSettings>(
  definition: ServiceDefinition<Extra>,
  options: StartOptions,
): Promise<Service> {
  checkOptions('Starting a service', options, [
    'env',
    'tracing',
    'log',
    'clock',
    'clients',
    'fetch',
  ]);
  const { env, tracing = withoutSpans(), clock, fetch } = options;
  const { name } = definition;
  const settings = parseSettings(env, definition.settings);
  const log = options.log ?? (await loggerFor(name, settings, tracing));
  const telemetry = telemetryFor(name, settings, tracing, log);
  const { catalogue, converter } = await partsOf(definition, { settings, telemetry });

  // What has been started is stopped in reverse order, also when starting fails midway.
  const stops: (() => Promise<unknown>)[] = [];
  let state: 'starting' | 'ready' | 'stopping' = 'starting';
  let stopping: Promise<void> | undefined;
  const stopAll = async () => {
    state = 'stopping';
    for (const stop of stops.toReversed()) {
      await stop().catch((err: unknown) => log.warn({ err }, 'A part did not stop cleanly.'));
    }
  };
  const stop = () => (stopping ??= stopAll());

  try {
    const postgres = await connectPostgres(name, settings, telemetry);
    stops.push(() => postgres.close());
    const { database } = postgres;
    await migrateService(definition, catalogue, database, settings.MIGRATE_ON_START);
    await checkPrivileges(database, catalogue, settings);
    const processors = await withStoredNames(database, catalogue.processors);
    const clients = await openClients(catalogue.clients, options.clients ?? [], {
      timeoutMs: settings.HANDLER_TIMEOUT_MS,
      onStop: (close) => stops.push(close),
    });
    const runtime = wire(
      definition,
      { ...catalogue, processors },
      { database, converter, telemetry, settings, env, surroundings: { clock, clients }, fetch },
    );
    runtime.integration.checkTransports();
    stops.push(() => Promise.resolve(runtime.integration.close()));
    stops.push(async () => await runtime.personalData?.vault.keys.stop());
    await startPersonalData(runtime, catalogue, settings);
    await definition.setUp?.(runtime);
    await checkOwnTables(database, processors);
    declareDefinitions(runtime, catalogue, settings);

    const adminToken = settings.ADMIN_TOKEN ?? randomBytes(18).toString('base64url');
    const checkReady = async () => {
      if (state !== 'ready') throw unavailable('shutdown', `The service is ${state}.`);
      runtime.processors.readModels.checkReady();
      await reach(database);
    };
    const describe = () => describeService(name, runtime, catalogue, settings, tracing);
    const parts = { name, runtime, catalogue, settings, tracing, adminToken, checkReady, describe };
    const { api, admin, signIn } = await createServers(parts);

    // The admin port is the last to close, so that probes see the node stopping.
    stops.push(() => admin.close());
    const adminUrl = await listen(admin, settings.ADMIN_HOST, settings.ADMIN_PORT, 'ADMIN_');
    // Definitions are recorded last, just before work starts, so that other nodes never hand their
    // segments to a release that could not start.
    await runtime.releases.record((execute) => runtime.store.index.head(execute));
    stops.push(startBackground(runtime, settings));
    await runtime.processors.start();
    const caughtUp = async (reads: readonly string[]) =>
      runtime.processors.readModels.waitFor(reads, await runtime.store.index.head(), undefined);
    const recurring = worksInBackground(settings) ? catalogue.recurring : [];
    const recurrences = recurring.map((one) => new Recurrence(one, { ...runtime, caughtUp }));
    stops.push(() => Promise.all(recurrences.map((one) => one.stop())));
    for (const recurrence of recurrences) await recurrence.start();
    const unfollow = clock?.follow?.(timelineOf(runtime, recurrences, settings, clock));
    if (unfollow) stops.push(() => Promise.resolve(unfollow()));
    await runtime.orphans
      .warn()
      .catch((err: unknown) => log.warn({ err }, 'Orphans could not be looked for.'));
    stops.push(() => api.close());
    const url = await listen(api, settings.HOST, settings.PORT, '');
    state = 'ready';
    const consoleLink = () => `${adminUrl}/#/?code=${signIn.newCode()}`;
    return { ...runtime, settings, url, adminUrl, adminToken, consoleLink, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** Starts the work that no request asks for, and gives the way to stop it. */
function startBackground(runtime: Runtime, settings: Settings): () => Promise<void> {
  const { database, processors, scheduler, subscribers, history } = runtime;
  const sweeper = housekeeping(runtime).start();
  database.signals.start();
  if (worksInBackground(settings)) scheduler.start();
  const finish = async () => {
    await Promise.all([processors.stop(), scheduler.stop(), subscribers.stop(), sweeper.stop()]);
    await history.snapshots.idle();
  };
  // Without the database nothing can be finished or handed over. Claims then lapse by themselves.
  return async () => {
    await Promise.all([reach(database), finish()]);
  };
}
