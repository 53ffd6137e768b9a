import { encodeError } from '#conversion/internal';
import { Bulkhead, FrameworkError, type Rejection } from '#messaging/internal';
import cors from '@fastify/cors';
import rateLimit from '@fastify/rate-limit';
import type { FastifyInstance } from 'fastify';
import { commandEndpoint } from './command-endpoint.ts';
import { createGuard, identifyCallers, type Inspect } from './guard.ts';
import { serveOpenApi } from './openapi/serve.ts';
import { OpenStreams } from './open-streams.ts';
import { addPlugins, type PluginParts } from './plugins.ts';
import { queryEndpoint } from './query-endpoint.ts';
import { checkRoutes, type Route } from './route.ts';
import { answerUnknownPaths, createServer, type ServerOptions } from './server.ts';
import { jwtAuthentication, type JwtOptions } from './tokens/authentication.ts';

/** What the public API offers, and to whom. */
export interface PublicApiOptions extends Omit<ServerOptions, 'server'>, PluginParts {
  readonly info: { readonly title: string; readonly version: string };
  readonly routes: readonly Route[];
  /** Adds the routes of other libs. */
  readonly addRoutes?: (app: FastifyInstance) => void;
  readonly inspect: Inspect;
  /** Without it there is no authentication, and routes' scopes and policies do not apply. */
  readonly jwt: JwtOptions | undefined;
  readonly corsOrigins: readonly string[];
  readonly requestsPerMinute: number | undefined;
  /** Streams that one query may have open. */
  readonly maxStreams: number;
  /** Requests for one command or query whose policies may be running at once. */
  readonly maxChecks: number;
}

const exposedHeaders = ['Event-Position', 'ETag', 'Location', 'Retry-After', 'Trace-Id'];
const methods = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'];

/** The server of a service's routes, ready to listen. */
export async function createPublicApi(options: PublicApiOptions): Promise<FastifyInstance> {
  const { routes, jwt, corsOrigins, requestsPerMinute, telemetry } = options;
  checkRoutes(routes);
  const app = createServer({ ...options, server: 'public' });
  if (corsOrigins.length > 0) {
    const origin = corsOrigins.includes('*') ? '*' : [...corsOrigins];
    await app.register(cors, { origin, methods, exposedHeaders });
  }
  if (requestsPerMinute) {
    const message = `The limit is ${requestsPerMinute} requests a minute.`;
    const errorResponseBuilder = () => new FrameworkError('rate-limited', message);
    await app.register(rateLimit, {
      max: requestsPerMinute,
      timeWindow: 60_000,
      errorResponseBuilder,
    });
  }
  await serveOpenApi(app, options.info, jwt !== undefined, routes);
  if (jwt) identifyCallers(app, jwtAuthentication(jwt));
  if (jwt && !jwt.audience) {
    telemetry.log.warn(
      'JWT_AUDIENCE is not set, so a token that was issued for any other service is accepted too.',
    );
  }
  await addPlugins(app, options);
  answerUnknownPaths(app);
  // In a scope of their own, which plugins' hooks reach and their body parsers do not.
  await app.register(async (scope) => {
    scope.acceptOnlyJson();
    addMessageRoutes(scope, options);
    options.addRoutes?.(scope);
  });
  return app;
}

function addMessageRoutes(app: FastifyInstance, options: PublicApiOptions): void {
  const { metrics, log } = options.telemetry;
  const streams = new OpenStreams(options.maxStreams, metrics);
  app.addHook('preClose', (done) => {
    streams.stop();
    done();
  });
  const checks = metrics.watch('policies', Bulkhead.giving(options.maxChecks));
  const parts = { ...options, guard: createGuard(options.inspect, checks), streams, log };
  for (const route of options.routes) {
    app.route({
      method: route.method,
      url: route.path,
      // The OpenAPI document describes it from its message.
      schema: { hide: true },
      config: {
        public: route.public,
        scope: route.scope,
        detailsOf: (rejection: Rejection) =>
          encodeError(rejection, route.type.rejects, options.converter).details,
      },
      handler:
        route.kind === 'command' ? commandEndpoint(route, parts) : queryEndpoint(route, parts),
    });
  }
}
