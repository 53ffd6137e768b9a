import { FrameworkError, hasCode, isCancellation } from '#messaging';
import Fastify, { type FastifyInstance, type FastifyRequest } from 'fastify';
import { readJsonBodies } from './body.ts';
import { observeRequests, type Observation } from './exchange.ts';
import { problemOf, sendProblem, type Problem } from './problem.ts';

/** What both ports are set up with. */
export interface ServerOptions extends Observation {
  readonly bodyLimit: number;
  readonly trustProxy: boolean | readonly string[];
}

const securityHeaders = Object.entries({
  'content-security-policy':
    "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'",
  'x-content-type-options': 'nosniff',
  'x-frame-options': 'DENY',
  'referrer-policy': 'no-referrer',
  'strict-transport-security': 'max-age=31536000',
});

/** Fastify with what both ports share: tracing, metrics, security headers, JSON and problems. */
export function createServer(options: ServerOptions): FastifyInstance {
  const { bodyLimit, trustProxy, telemetry } = options;
  const app = Fastify({
    bodyLimit,
    trustProxy: typeof trustProxy === 'boolean' ? trustProxy : [...trustProxy],
    requestTimeout: 30_000,
    // A request that reaches a stopping node is still answered; its connection is then closed.
    return503OnClosing: false,
    routerOptions: { maxParamLength: 4096 },
    frameworkErrors: (error, _, reply) => sendProblem(reply, problemOf(error, undefined)),
  });
  observeRequests(app, options);
  app.addHook('onRequest', (_, reply, done) => {
    for (const [name, value] of securityHeaders) reply.header(name, value);
    done();
  });
  readJsonBodies(app, bodyLimit);
  app.setErrorHandler((error, request, reply) => {
    sendProblem(reply, explain(error, request, telemetry.log));
  });
  app.setNotFoundHandler(({ method }) => {
    throw new FrameworkError('not-found', `No route has this path and the method ${method}.`);
  });
  return app;
}

/** The problem for a request's error. One that is the service's own is logged, and marks the span. */
export function explain(
  err: unknown,
  { exchange, raw }: FastifyRequest,
  log: Observation['telemetry']['log'],
): Problem {
  const problem = problemOf(err, exchange.traceId);
  if (problem.status < 500 || isCancellation(err) || raw.readableAborted) return problem;
  exchange.error = err;
  const fields = { err, trace_id: exchange.traceId };
  // A line for each request that is shed would add to the overload.
  if (hasCode(err, 'unavailable') && err.details?.reason === 'overload') return problem;
  if (problem.status === 500) log.error(fields, 'A request failed.');
  else log.warn(fields, 'A request could not be answered.');
  return problem;
}

/** Stops listening, and resolves when the requests in progress have been answered. */
export async function closeServer(app: FastifyInstance): Promise<void> {
  // A connection that is busy now would otherwise be kept alive after its answer.
  const sweep = setInterval(() => app.server.closeIdleConnections(), 25);
  try {
    await app.close();
  } finally {
    clearInterval(sweep);
  }
}
