import type { CommandGateway, SendOptions } from '#commands';
import { encodeError, type Converter } from '#conversion/internal';
import {
  bounded,
  FrameworkError,
  messageOf,
  nearMiss,
  systemClock,
  withMetadata,
} from '#messaging/internal';
import type { Client, Clock, Command, Metadata, Principal, Query } from '#messaging';
import type { Rejection, RejectionType, Surroundings } from '#messaging/internal';
import type { QueryGateway, QueryOptions } from '#queries';
import type { Logger, Telemetry } from '#telemetry';
import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify';
import { limitTimeToAnswer } from './answer-timeout.ts';

/** Adds plugins, hooks and plain routes to the public port. Its hooks apply to every route there. */
export type HttpPlugin = (app: FastifyInstance, tools: HttpTools) => unknown;

/** What a plugin has of the service. */
export interface HttpTools extends Telemetry {
  readonly commands: CommandGateway;
  readonly queries: QueryGateway;
  readonly contextOf: (request: FastifyRequest) => RequestContext;
}

/** What a plain route can do. Its messages are the caller's, and part of the request's trace. */
export interface RequestContext {
  /** Absent on a public route, and without authentication. */
  readonly principal: Principal | undefined;
  /** The request's trace context, as the parent of your own spans. */
  readonly trace: Metadata;
  readonly clock: Clock;
  readonly log: Logger;
  readonly client: <Value>(client: Client<Value>) => Value;
  readonly send: <Result>(
    command: Command<unknown, Result>,
    options?: SendOptions,
  ) => Promise<Result>;
  readonly query: <Result>(
    query: Query<unknown, Result>,
    options?: QueryOptions,
  ) => Promise<Result>;
  readonly queryMany: <Result>(
    query: Query<unknown, Result>,
    options?: QueryOptions,
  ) => Promise<Result[]>;
}

/** What plugins are set up with. */
export interface PluginParts {
  readonly plugins: readonly HttpPlugin[];
  readonly commands: CommandGateway;
  readonly queries: QueryGateway;
  readonly converter: Converter;
  readonly surroundings: Surroundings;
  readonly telemetry: Telemetry;
  readonly requestTimeoutMs: number;
  readonly handlerTimeoutMs: number;
}

const NO_BYTES = Buffer.alloc(0);

/** The rejections that each request's messages declare, which say how to write their details. */
const declared = new WeakMap<FastifyRequest, readonly RejectionType[]>();

/** Runs the features' plugins, in order. */
export async function addPlugins(app: FastifyInstance, parts: PluginParts): Promise<void> {
  const { commands, queries, telemetry, converter, handlerTimeoutMs: timeoutMs } = parts;
  const detailsOf = (rejection: Rejection, request: FastifyRequest) =>
    encodeError(rejection, declared.get(request) ?? [], converter).details;
  if (parts.plugins.length === 0) return;
  // A handler may read the body itself, so the time for that to arrive is included.
  limitTimeToAnswer(app, parts.requestTimeoutMs + timeoutMs);
  const plain: RouteOptions[] = [];
  // Not as each is added, since a plugin's own hook may yet change it.
  app.addHook('onReady', (done) => done(plain.map(slipIn).find(Boolean)));
  app.addHook('onRoute', (route) => {
    // The route of a command or a query has its own guard already.
    if (route.config?.detailsOf) return;
    plain.push(route);
    route.config = { ...route.config, detailsOf };
    if (route.config.rawBody)
      route.preValidation = [fillEmptyBody, route.preValidation ?? []].flat();
  });
  const tools: HttpTools = {
    ...telemetry,
    commands,
    queries,
    contextOf: (request) => contextOf(request, parts),
  };
  for (const plugin of parts.plugins) {
    const add = async () => {
      await plugin(app, tools);
      await app.after();
    };
    await bounded(add, 'It', { timeoutMs }).catch((cause: unknown) => {
      const message = `A feature's \`http\` has failed. ${messageOf(cause)}`;
      throw new FrameworkError('startup-failed', message, { cause });
    });
  }
}

/** What would leave a route more open than it was meant to be. Other keys are the plugins' own. */
function slipIn({ method, url, config = {} }: RouteOptions): FrameworkError | undefined {
  const unfit = (fault: string) =>
    new FrameworkError('invalid-definition', `${String(method)} ${url} ${fault}`);
  if (config.public && config.scope) return unfit('cannot be public and need a scope.');
  if ('policy' in config)
    return unfit('is a plain route, and has no `policy`. Check the principal in its handler.');
  for (const key of Object.keys(config)) {
    const meant = nearMiss(key, ['public', 'scope', 'rawBody']);
    if (meant) return unfit(`has no option "${key}". Did you mean "${meant}"?`);
  }
  return undefined;
}

function fillEmptyBody(request: FastifyRequest, _: unknown, done: () => void): void {
  request.body ??= NO_BYTES;
  done();
}

function contextOf(request: FastifyRequest, parts: PluginParts): RequestContext {
  const { commands, queries, surroundings, telemetry } = parts;
  const { principal, metadata: trace, traceId } = request.exchange;
  function traced<Sent extends Command | Query>(message: Sent): Sent {
    declared.set(request, [
      ...new Set([...(declared.get(request) ?? []), ...message.type.rejects]),
    ]);
    return withMetadata(message, trace);
  }
  return {
    principal,
    trace,
    clock: surroundings.clock ?? systemClock,
    log: telemetry.log.child({ trace_id: traceId }),
    client: (client) => surroundings.clients.get(client),
    send: (command, options) => commands.send(traced(command), { principal, ...options }),
    query: (query, options) => queries.query(traced(query), { principal, ...options }),
    queryMany: (query, options) => queries.queryMany(traced(query), { principal, ...options }),
  };
}
