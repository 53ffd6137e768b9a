import { EventEmitter } from 'node:events';
import { existsSync } from 'node:fs';
import {
  answerUnknownPaths,
  bearerToken,
  createServer,
  prefers,
  serveOpenApi,
  type ServerOptions,
} from '#http/internal';
import { FrameworkError, inputErrorsOf, invalidInput } from '#messaging/internal';
import type { Logger } from '#telemetry';
import fastifyStatic from '@fastify/static';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { z } from 'zod';
import { deadLetterRoutes } from './dead-letter-routes.ts';
import { entityRoutes } from './entity-routes.ts';
import { eventRoutes } from './event-routes.ts';
import { overviewRoutes } from './overview-routes.ts';
import type { AdminParts, Api } from './parts.ts';
import { personalDataRoutes } from './personal-data-routes.ts';
import { processorRoutes } from './processor-routes.ts';
import { releaseRoutes } from './release-routes.ts';
import { sagaRoutes } from './saga-routes.ts';
import type { SignIn } from './sign-in.ts';
import { traceRoutes } from './trace-routes.ts';

/** What the admin port is set up with. */
export interface AdminApiOptions extends AdminParts, Omit<ServerOptions, 'server'> {
  readonly info: { readonly title: string; readonly version: string };
  readonly signIn: SignIn;
  /** Throws `unavailable` unless the node should get traffic. */
  readonly checkReady: () => Promise<void>;
  /** The folder of the built console. */
  readonly consoleFolder: string;
}

const GROUPS = [
  processorRoutes,
  deadLetterRoutes,
  eventRoutes,
  entityRoutes,
  sagaRoutes,
  personalDataRoutes,
  releaseRoutes,
  traceRoutes,
  overviewRoutes,
];

const changes = ({ method, routeOptions }: FastifyRequest) =>
  method !== 'GET' && method !== 'HEAD' && routeOptions.url !== '/sign-in';

/** The server of health, metrics, the console and the admin API, ready to listen. */
export async function createAdminApi(options: AdminApiOptions): Promise<FastifyInstance> {
  const { metrics, log } = options.telemetry;
  // Probes, scrapes and the console's polling would bury the traces that matter.
  const app = createServer({ ...options, server: 'admin', traces: changes });
  // OpenTelemetry's HTTP instrumentation would trace them all. It wraps the `emit` of every server.
  app.server.emit = EventEmitter.prototype.emit.bind(app.server);
  app.setValidatorCompiler<z.ZodType>(({ schema }) => (input) => {
    const { data: value, error } = schema.safeParse(input);
    return error ? { error: invalidInput(inputErrorsOf(error)) } : { value };
  });
  answerUnknownPaths(app);
  await serveOpenApi(app, options.info, true);

  const open = (summary: string) => ({ schema: { tags: ['node'], summary, security: [] } });
  app.get('/health/live', open('Whether the process runs'), () => ({ status: 'live' }));
  app.get('/health/ready', open('Whether it should get traffic'), async () => {
    await options.checkReady();
    return { status: 'ready' };
  });
  app.get('/metrics', open('Prometheus metrics'), async (request, reply) =>
    prefers(request, 'text/plain', 'application/openmetrics-text')
      ? reply.type('text/plain; version=0.0.4; charset=utf-8').send(await metrics.scrapeAsText())
      : reply.type(metrics.registry.contentType).send(await metrics.scrape()),
  );
  const body = z.strictObject({ code: z.string() });
  const schema = { ...open('Trade the code of a console link for a token').schema, body };
  (app as Api).post('/sign-in', { schema }, (request, reply) =>
    reply
      .header('cache-control', 'no-store')
      .send({ token: options.signIn.trade(request.body.code) }),
  );
  if (existsSync(options.consoleFolder)) {
    await app.register(fastifyStatic, { root: options.consoleFolder, wildcard: false });
  }

  const routes = (api: Api, _: unknown, done: () => void) => {
    guard(api, options.signIn, log);
    for (const add of GROUPS) add(api, options);
    const schema = { tags: ['node'], summary: 'Every component and its settings' };
    api.get('/describe', { schema }, () => options.describe());
    // A not-found handler inside this scope, so that a caller without the token gets 401 and cannot
    // probe for routes.
    api.setNotFoundHandler(({ method }) => {
      throw new FrameworkError('not-found', `The admin API has no such ${method} route.`);
    });
    done();
  };
  await app.register(routes, { prefix: '/admin' });
  return app;
}

function guard(api: Api, signIn: SignIn, log: Logger): void {
  api.addHook('onRequest', (request, reply, done) => {
    if (!signIn.accepts(bearerToken(request.headers.authorization))) {
      return done(new FrameworkError('unauthenticated', 'This is not the admin token.'));
    }
    reply.header('cache-control', 'no-store');
    done();
  });
  // Logged before the response is sent, since a change must be on record even if its client has
  // left.
  api.addHook('onSend', (request, reply, payload, done) => {
    if (changes(request)) {
      const { method, routeOptions, params, body, ip, exchange } = request;
      const action = `${method} ${routeOptions.url ?? ''}`;
      const entry = { audit: true, action, params, body, ip, status: reply.statusCode };
      log.info({ ...entry, trace_id: exchange.traceId }, 'An operator asked for a change.');
    }
    done(null, payload);
  });
}
