import { setTimeout as pause } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { bounded } from '#messaging/internal';
import { parseSettings, type Environment, type ExtraSettings } from '#settings/internal';
import { FLUSH_MS, startTracing, type TracingOptions } from '#telemetry/internal';
import type { ServiceDefinition } from '../definition.ts';
import { startService } from '../start.ts';
import { traceBufferFor } from '../telemetry.ts';
import { bannerOf } from './banner.ts';

/** How long a signal waits for a start in progress, so as to stop it in good order. */
const START_GRACE_MS = 1000;

/** Serves until SIGTERM or SIGINT. */
export async function serve<Extra extends ExtraSettings>(
  definition: ServiceDefinition<Extra>,
  env: Environment,
  openTelemetry: TracingOptions | undefined,
): Promise<void> {
  // With many requests waiting for Postgres, most new objects survive their first collection. V8 then
  // takes them for long-lived, and makes them in the old generation, where they keep others alive.
  setFlagsFromString('--no-allocation-site-pretenuring');
  // The SDK reads only the process's own variables, and these may have come from .env.
  for (const [name, value] of Object.entries(env)) {
    if (name.startsWith('OTEL_') && value) process.env[name] = value;
  }
  const stopPreloaded = deferSdkShutdown();
  // A second signal changes nothing: a terminal and npm each pass Ctrl-C on.
  const signal = new Promise((resolve) => {
    for (const name of ['SIGTERM', 'SIGINT']) process.on(name, resolve);
  });
  const buffer = traceBufferFor(parseSettings(env, definition.settings));
  const tracing = await startTracing(definition.name, openTelemetry, buffer);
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
  }).finally(() => Promise.all([stopPreloaded(), tracing.stop()]));
}

/**
 * A preloaded SDK shuts down at SIGTERM, and so would lose the spans and logs of the work that is still
 * to finish. This takes its listener away, and gives the way to call it later.
 */
function deferSdkShutdown(): () => Promise<unknown> {
  const listeners = process
    .listeners('SIGTERM')
    .filter((one) => /\bsdk\s*\.shutdown\(/.test(String(one)));
  for (const listener of listeners) process.off('SIGTERM', listener);
  const stop = () => Promise.all(listeners.map((listener): unknown => listener('SIGTERM')));
  return () => bounded(stop, 'Sending telemetry', { timeoutMs: FLUSH_MS }).catch(() => undefined);
}
