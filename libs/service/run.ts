import { setTimeout as pause } from 'node:timers/promises';
import { bounded, FrameworkError } from '#messaging/internal';
import {
  parseSettings,
  readEnvironment,
  type Environment,
  type ExtraSettings,
} from '#settings/internal';
import { startTracing, withoutSpans, type TracingOptions } from '#telemetry/internal';
import { bannerOf, helpOf } from './banner.ts';
import { catalogueFor, type Catalogue } from './catalogue.ts';
import type { ServiceDefinition } from './definition.ts';
import { updateEventLock } from './event-lock.ts';
import { connectPostgres, migrateService } from './postgres.ts';
import { version } from './project.ts';
import { startService } from './start.ts';
import { loggerFor, telemetryFor } from './telemetry.ts';
import { runVerify } from './verify-command.ts';

/** How long a signal waits for a start in progress, so as to stop it in good order. */
const START_GRACE_MS = 1000;

/**
 * Runs a service as this process: reads its arguments and settings, serves until SIGTERM or SIGINT,
 * and exits. `openTelemetry` is passed to the SDK, for further instrumentations and the like.
 */
export async function runService<Extra extends ExtraSettings>(
  definition: ServiceDefinition<Extra>,
  { openTelemetry }: { openTelemetry?: TracingOptions } = {},
): Promise<never> {
  const command = process.argv.slice(2).join(' ');
  const lock = /^lock (?!--force$)(.+?)( --force)?$/.exec(command);
  try {
    if (command === '') await serve(definition, readEnvironment(), openTelemetry);
    else if (command === 'migrate') await migrateOnly(definition, readEnvironment());
    else if (command === 'verify' || command === 'verify --json') {
      const isSound = await runVerify(definition, readEnvironment(), {
        json: command !== 'verify',
      });
      if (!isSound) process.exitCode = 1;
    } else if (lock?.[1]) {
      await updateEventLock(definition, lock[1], { env: readEnvironment(), force: !!lock[2] });
    } else if (command === '--version' || command === '-v') console.log(version);
    else if (command === '--help' || command === '-h') console.log(helpOf(definition.name));
    else {
      console.error(`Unknown arguments: ${command}\n\n${helpOf(definition.name)}`);
      process.exitCode = 2;
    }
  } catch (error) {
    // A coded error says what to do. Anything else is a bug, and its stack is wanted.
    console.error(error instanceof FrameworkError ? error.message : error);
    process.exitCode = 1;
  }
  // A handler that never returned must not keep the process alive.
  await new Promise((resolve) => process.stdout.write('', resolve));
  return process.exit();
}

async function serve<Extra extends ExtraSettings>(
  definition: ServiceDefinition<Extra>,
  env: Environment,
  openTelemetry: TracingOptions | undefined,
): Promise<void> {
  // The SDK reads only the process's own variables, and these may have come from .env.
  for (const [name, value] of Object.entries(env)) {
    if (name.startsWith('OTEL_') && value) process.env[name] = value;
  }
  // A second signal changes nothing: a terminal and npm each pass Ctrl-C on.
  const signal = new Promise((resolve) => {
    for (const name of ['SIGTERM', 'SIGINT']) process.on(name, resolve);
  });
  const tracing = await startTracing(definition.name, openTelemetry);
  const starting = startService(definition, { env, tracing });
  // A start that drags on can be abandoned: a migration rolls back, and claims lapse.
  const service = await Promise.race([starting, signal.then(() => pause(START_GRACE_MS))]);
  if (!service) return console.error('Stopped before it was ready.');
  const { settings, telemetry, url, adminUrl } = service;
  telemetry.metrics.includeProcess();
  process.on('unhandledRejection', (err) => {
    telemetry.log.error({ err }, 'A promise failed with nobody waiting for it.');
  });
  if (settings.NODE_ENV === 'production') telemetry.log.info({ url, adminUrl }, 'Ready.');
  else console.log(bannerOf(definition, service));

  telemetry.log.info({ signal: await signal }, 'Stopping.');
  await bounded(() => service.stop(), 'Stopping', {
    timeoutMs: settings.SHUTDOWN_TIMEOUT_MS,
  }).finally(() => tracing.stop());
}

async function migrateOnly<Extra extends ExtraSettings>(
  definition: ServiceDefinition<Extra>,
  env: Environment,
): Promise<void> {
  const { name } = definition;
  const settings = parseSettings(env, definition.settings, { serving: false });
  const telemetry = telemetryFor(name, settings, withoutSpans(), await loggerFor(name, settings));
  let catalogue: Pick<Catalogue, 'processors'> = { processors: [] };
  try {
    catalogue = catalogueFor(definition, settings);
  } catch (err) {
    // Features may need what only a serving node is given, and the migrations do not.
    telemetry.log.warn({ err }, 'No derived table is made, because the features cannot be listed.');
  }
  const postgres = await connectPostgres(name, settings, telemetry);
  const { applied } = await migrateService(definition, catalogue, postgres.database, true).finally(
    () => postgres.close(),
  );
  console.log(
    applied.length > 0 ? `Applied ${applied.join(', ')}.` : 'The database is up to date.',
  );
}
