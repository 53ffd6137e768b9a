import type { CommandGateway } from '#commands';
import type { Converter } from '#conversion';
import type { RouteHandlerMethod } from 'fastify';
import type { Guard } from './guard.ts';
import { expectedVersionsOf, idempotencyKeyOf } from './headers.ts';
import { inputReader } from './input.ts';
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
    const { metadata, principal: caller } = request.exchange;
    const defaults = caller && route.defaults?.(caller);
    const parse = () =>
      type.parse(defaults ? { ...defaults, ...inputOf(request) } : inputOf(request), metadata);
    const { message, principal } = await guard(request, route, parse);
    const outcome = await commands.dispatch(message, {
      principal,
      ...expectedVersionsOf(request),
      ...idempotencyKeyOf(request),
    });
    reply.header('event-position', outcome.position);
    if (outcome.version) reply.header('etag', `"${outcome.version}"`);
    if (outcome.refusal) throw outcome.refusal;
    const text =
      outcome.result === undefined
        ? undefined
        : converter.convert(outcome.result, 'payload', 'text', type.result);
    // The result first: after a repeat, it holds the id that was generated the first time.
    if (location)
      reply.header(
        'location',
        fill(location, text && JSON.parse(text), message.payload, message.input),
      );
    reply.code(status);
    if (text === undefined) return reply.send();
    reply.type('application/json; charset=utf-8');
    return text;
  };
}

/** Fills in a path from the first source that has each field. A decoded value, such as a `Date`, comes last. */
function fill(path: string, ...sources: unknown[]): string {
  return path.replace(/:(\w+)/g, (_, name: string) => {
    const values = sources.map((source) => (source as Record<string, string> | undefined)?.[name]);
    const given = values.filter((value) => value !== undefined);
    return encodeURIComponent(given.find((value) => typeof value !== 'object') ?? given[0] ?? '');
  });
}
