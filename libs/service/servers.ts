import type { AddressInfo } from 'node:net';
import { createAdminApi, SignIn } from '#admin/internal';
import { createPublicApi } from '#http/internal';
import { FrameworkError, messageOf } from '#messaging/internal';
import type { Settings } from '#settings';
import type { Tracing } from '#telemetry';
import type { FastifyInstance } from 'fastify';
import type { Catalogue } from './catalogue.ts';
import { mapOf } from './map.ts';
import { consoleFolder, version } from './project.ts';
import type { Runtime } from './runtime.ts';

/** What the public API is made from. */
export interface PublicParts {
  readonly name: string;
  readonly runtime: Runtime;
  readonly catalogue: Catalogue;
  readonly settings: Settings;
  readonly tracing: Tracing;
}

/** What a service's two servers are made from. */
export interface ServerParts extends PublicParts {
  readonly adminToken: string;
  readonly checkReady: () => Promise<void>;
  readonly describe: () => Promise<object>;
}

/** The public API and the admin port, not yet listening. */
export async function createServers(
  parts: ServerParts,
): Promise<{ api: FastifyInstance; admin: FastifyInstance; signIn: SignIn }> {
  const { name, runtime, catalogue, checkReady, describe } = parts;
  const signIn = new SignIn(parts.adminToken);
  const api = await publicApiOf(parts);
  const admin = await createAdminApi({
    ...{ ...sharedOptionsOf(parts), checkReady, describe, consoleFolder },
    info: { title: `${name} admin`, version },
    signIn,
    recentTraces: parts.tracing.recent,
    entities: catalogue.addressees,
    map: () => mapOf(catalogue, runtime),
  });
  return { api, admin, signIn };
}

export function publicApiOf(parts: PublicParts): Promise<FastifyInstance> {
  const { name, runtime, catalogue, settings } = parts;
  const { JWT_ISSUER: issuer, JWT_JWKS_URL: jwksUrl, JWT_AUDIENCE: audience } = settings;
  const scopeClaims = settings.JWT_SCOPE_CLAIMS;
  return createPublicApi({
    ...sharedOptionsOf(parts),
    info: { title: name, version },
    routes: catalogue.routes,
    addRoutes: (app) => runtime.integration.addRoutes(app, settings.HANDLER_TIMEOUT_MS),
    plugins: catalogue.plugins,
    converter: runtime.store.converter,
    surroundings: runtime.units.surroundings,
    jwt: issuer ? { issuer, jwksUrl, audience, scopeClaims, service: name } : undefined,
    corsOrigins: settings.CORS_ORIGINS,
    requestsPerMinute: settings.RATE_LIMIT_PER_MINUTE,
    maxStreams: settings.MAX_SUBSCRIBERS,
    maxChecks: settings.MAX_COMMANDS_IN_FLIGHT,
    handlerTimeoutMs: settings.HANDLER_TIMEOUT_MS,
  });
}

function sharedOptionsOf({ runtime, settings, tracing }: PublicParts) {
  return {
    ...runtime,
    tracing: tracing.mode,
    bodyLimit: settings.BODY_LIMIT_BYTES,
    requestTimeoutMs: settings.REQUEST_TIMEOUT_MS,
    trustProxy: settings.TRUST_PROXY,
    // MAX_SUBSCRIBERS is for one kind of query, and the other kinds have a third as many again.
    maxConnections: settings.MAX_CONNECTIONS + Math.ceil((settings.MAX_SUBSCRIBERS * 4) / 3),
  };
}

/** Listens, and gives the URL. `prefix` is that of the two settings, for the error's advice. */
export async function listen(
  app: FastifyInstance,
  host: string,
  port: number,
  prefix: '' | 'ADMIN_',
): Promise<string> {
  await app.ready();
  try {
    await app.listen({ host, port, backlog: 4096 });
  } catch (cause) {
    const message =
      (cause as NodeJS.ErrnoException).code === 'EADDRINUSE'
        ? `Port ${port} is in use. Stop what is using it, or set ${prefix}PORT to another.`
        : `Cannot listen on ${host}:${port} (${messageOf(cause)}). Correct ${prefix}HOST or ${prefix}PORT.`;
    throw new FrameworkError('startup-failed', message, { cause });
  }
  const reachable = host === '0.0.0.0' || host === '::' ? '127.0.0.1' : host;
  const name = reachable.includes(':') ? `[${reachable}]` : reachable;
  return `http://${name}:${(app.server.address() as AddressInfo).port}`;
}
