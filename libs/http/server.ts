import { FrameworkError, hasCode, Rejection } from '#messaging';
import type { Logger } from '#telemetry';
import Fastify, { type FastifyInstance, type FastifyRequest } from 'fastify';
import { readJsonBodies, roomForBodies } from './body.ts';
import { Connections } from './connections.ts';
import { observeRequests, type Observation } from './exchange.ts';
import { httpLimits } from './limits.ts';
import { problemOf, sendProblem, type Problem } from './problem.ts';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** The details of a route's rejection, as JSON. @internal */
    detailsOf?: (rejection: Rejection, request: FastifyRequest) => unknown;
  }
}

/** What both ports are set up with. */
export interface ServerOptions extends Observation {
  readonly bodyLimit: number;
  /** How long a request may take to arrive. */
  readonly requestTimeoutMs: number;
  readonly trustProxy: boolean | readonly string[];
  /** By default there is no limit. */
  readonly maxConnections?: number;
}

const securityHeaders = {
  'content-security-policy':
    "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'",
  'x-content-type-options': 'nosniff',
  'x-frame-options': 'DENY',
  'referrer-policy': 'no-referrer',
  'strict-transport-security': 'max-age=31536000',
};

/** Fastify with what both ports share: tracing, metrics, security headers, JSON and problems. */
export function createServer(options: ServerOptions): FastifyInstance {
  const { bodyLimit, requestTimeoutMs: requestTimeout, trustProxy, telemetry } = options;
  const connections = new Connections(options.maxConnections);
  const app = Fastify({
    trustProxy: typeof trustProxy === 'boolean' ? trustProxy : [...trustProxy],
    bodyLimit,
    requestTimeout,
    // Node would go by its own 60 s for headers, and look only every 30 s.
    http: {
      requestTimeout,
      headersTimeout: requestTimeout,
      connectionsCheckingInterval: 1000,
      maxHeaderSize: httpLimits.headerBytes,
    },
    // A request that reaches a stopping node is still answered; its connection is then closed.
    return503OnClosing: false,
    routerOptions: { maxParamLength: httpLimits.headerBytes },
    clientErrorHandler: (error, socket) => connections.refuse(error, socket),
    frameworkErrors: (error, _, reply) =>
      sendProblem(reply.headers(securityHeaders), problemOf(error, undefined)),
  });
  connections.watch(app);
  observeRequests(app, options);
  app.addHook('onRequest', (_, reply, done) => {
    reply.headers(securityHeaders);
    done();
  });
  const room = telemetry.metrics.watch(`${options.server} bodies`, roomForBodies(bodyLimit));
  readJsonBodies(app, room);
  app.setErrorHandler((error, request, reply) => {
    sendProblem(reply, explain(error, request, telemetry.log));
  });
  return app;
}

/** Answers a request that matches no route with a problem, unless a plugin has chosen otherwise. */
export function answerUnknownPaths(app: FastifyInstance): void {
  try {
    app.setNotFoundHandler(({ method }) => {
      throw new FrameworkError('not-found', `No route has this path and the method ${method}.`);
    });
  } catch {
    // Fastify has no other way to say that there is a handler already.
  }
}

/** The problem for a request's error. One that is the service's own is logged, and marks the span. */
export function explain(err: unknown, request: FastifyRequest, log: Logger): Problem {
  const { exchange } = request;
  const problem = problemOf(err, exchange.traceId);
  exchange.isExplained = true;
  if (err instanceof Rejection) {
    try {
      return {
        ...problem,
        details: request.routeOptions.config.detailsOf?.(err as Rejection, request),
      };
    } catch (unconvertible) {
      return explain(unconvertible, request, log);
    }
  }
  const reason = hasCode(err, 'unavailable') ? err.details?.reason : undefined;
  if (problem.status < 500 || reason === 'cancelled') return problem;
  exchange.error = err;
  // A line for each request that is shed would add to the overload, and stopping is no news.
  if (reason === 'overload' || reason === 'shutdown') return problem;
  const fields = { err, trace_id: exchange.traceId };
  if (problem.status === 500) log.error(fields, 'A request failed.');
  else log.warn(fields, 'A request could not be answered.');
  return problem;
}
