import type { CommandGateway } from '#commands';
import { encodeError, type Converter } from '#conversion/internal';
import { Bulkhead, FrameworkError, type Rejection } from '#messaging/internal';
import type { QueryGateway } from '#queries';
import cors from '@fastify/cors';
import rateLimit from '@fastify/rate-limit';
import type { FastifyInstance } from 'fastify';
import { jwtAuthentication, type JwtOptions } from './authentication.ts';
import { commandEndpoint } from './command-endpoint.ts';
import { documentationOf } from './documentation.ts';
import { createGuard, identifyCallers, type Inspect } from './guard.ts';
import { serveOpenApi } from './openapi.ts';
import { OpenStreams } from './open-streams.ts';
import { queryEndpoint } from './query-endpoint.ts';
import { checkRoutes, type Route } from './route.ts';
import { createServer, type ServerOptions } from './server.ts';

/** What the public API offers, and to whom. */
export interface PublicApiOptions extends Omit<ServerOptions, 'server'> {
  readonly info: { readonly title: string; readonly version: string };
  readonly routes: readonly Route[];
  readonly commands: CommandGateway;
  readonly queries: QueryGateway;
  readonly converter: Converter;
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
  await serveOpenApi(app, options.info, jwt !== undefined);

  const { metrics } = telemetry;
  const streams = new OpenStreams(options.maxStreams, metrics);
  app.addHook('preClose', (done) => {
    streams.stop();
    done();
  });
  const authenticate = jwt && jwtAuthentication(jwt);
  const checks = metrics.watch('policies', Bulkhead.giving(options.maxChecks));
  const guard = createGuard(options.inspect, checks);
  const parts = { ...options, guard, streams, log: telemetry.log };
  for (const route of routes) {
    app.route({
      method: route.method,
      url: route.path,
      config: {
        documented: documentationOf(route),
        detailsOf: (rejection: Rejection) =>
          encodeError(rejection, route.type.rejects, options.converter).details,
      },
      // After the rate limit, and before the body is read.
      preParsing: authenticate && !route.public ? identifyCallers(authenticate, route) : [],
      handler:
        route.kind === 'command' ? commandEndpoint(route, parts) : queryEndpoint(route, parts),
    });
  }
  return app;
}
