import { FrameworkError, unavailable } from '#messaging/internal';
import type { Bulkhead, Message, Principal } from '#messaging/internal';
import type { ReadContext } from '#queries';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { Authenticate } from './tokens/authentication.ts';
import type { Access, Policy } from './route.ts';

/** Runs `work` in a unit of work of its own that only reads. */
export type Inspect = <Result>(
  message: Message,
  work: (context: ReadContext) => Result | Promise<Result>,
) => Promise<Result>;

/** A request's message, and who sent it. */
export interface Admitted<M extends Message> {
  readonly message: M;
  readonly principal: Principal | undefined;
}

/** Makes a request's message, if its caller may send it. With no authentication, anyone may. */
export type Guard = <M extends Message>(
  request: FastifyRequest,
  access: Access<never>,
  parse: () => M,
) => Admitted<M> | Promise<Admitted<M>>;

declare module 'fastify' {
  interface FastifyContextConfig {
    /** The route needs no token. */
    public?: boolean;
    /** The scope that a token must have. */
    scope?: string;
  }
}

/** Lets only callers with a valid token, and the route's scope, into the routes that are added later. */
export function identifyCallers(app: FastifyInstance, authenticate: Authenticate): void {
  async function identify({ headers, exchange, routeOptions: { config } }: FastifyRequest) {
    if (config.public === true) return;
    const principal = await authenticate(headers.authorization);
    if (config.scope && !principal.scopes.includes(config.scope)) {
      throw new FrameworkError('forbidden', `This needs the scope ${config.scope}.`);
    }
    exchange.principal = principal;
  }
  // After the rate limit, and before the body is read.
  app.addHook('onRoute', (route) => {
    route.preParsing = [identify, route.preParsing ?? []].flat();
  });
}

/** The guard that applies a route's policy to the caller whom `identifyCallers` has found. */
export function createGuard(inspect: Inspect, checks: Bulkhead): Guard {
  // Policies read the database before any bus has counted the request.
  async function check<M extends Message>(policy: Policy<never>, principal: Principal, message: M) {
    const leave = checks.tryEnter(message.name);
    if (!leave) {
      throw unavailable('overload', `Too many requests are being checked to take ${message.name}.`);
    }
    const ask = (context: ReadContext) => policy(principal, message.payload as never, context);
    try {
      if (await inspect(message, ask)) return { message, principal };
    } finally {
      leave();
    }
    throw new FrameworkError('forbidden', `${message.name} is not allowed for this caller.`);
  }
  return ({ exchange: { principal } }, { policy }, parse) => {
    const message = parse();
    return principal && policy ? check(policy, principal, message) : { message, principal };
  };
}
