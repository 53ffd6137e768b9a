import type { CommandGateway } from '#commands';
import type { Converter } from '#conversion';
import type { RouteHandlerMethod } from 'fastify';
import type { Guard } from './guard.ts';
import { expectedVersionOf, inputReader } from './input.ts';
import type { CommandRoute } from './route.ts';

/** What a command's endpoint works with. */
export interface CommandParts {
  readonly commands: CommandGateway;
  readonly converter: Converter;
  readonly guard: Guard;
}

/** The status of a command's success. */
export function successOf({ creates, starts, type }: CommandRoute): number {
  if (creates) return 201;
  if (starts) return 202;
  return type.result.def.type === 'void' ? 204 : 200;
}

export function commandEndpoint(
  route: CommandRoute,
  { commands, converter, guard }: CommandParts,
): RouteHandlerMethod {
  const { type } = route;
  const inputOf = inputReader(route);
  const status = successOf(route);
  const location = route.creates ?? route.starts;
  return async (request, reply) => {
    const parse = () => type.parse(inputOf(request), request.exchange.metadata);
    const { message, principal } = await guard(request, route, parse);
    const outcome = await commands.dispatch(message, {
      principal,
      expectedVersion: expectedVersionOf(request),
      idempotencyKey: request.headers['idempotency-key'] as string | undefined,
    });
    reply.header('event-position', outcome.position);
    if (outcome.version) reply.header('etag', `"${outcome.version}"`);
    if (outcome.refusal) throw outcome.refusal;
    const { result } = outcome;
    // The result first: after a repeat, it holds the id that was generated the first time.
    if (location) reply.header('location', fill(location, result, message.payload));
    reply.code(status);
    if (result === undefined) return reply.send();
    reply.type('application/json; charset=utf-8');
    return converter.convert(result, 'payload', 'text', type.result);
  };
}

function fill(path: string, ...sources: unknown[]): string {
  return path.replace(/:(\w+)/g, (_, name: string) => {
    const values = sources.map((source) => (source as Record<string, string> | undefined)?.[name]);
    return encodeURIComponent(values.find((value) => value !== undefined) ?? '');
  });
}
