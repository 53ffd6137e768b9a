import { checkOptions, FrameworkError } from '#messaging/internal';
import type { CommandType, Principal, QueryType } from '#messaging';
import type { AnyPaging, ReadContext } from '#queries';
import { z } from 'zod';

/** Whether this caller may send this payload. It may also throw a refusal, such as `not-found`. */
export type Policy<Payload> = (
  principal: Principal,
  payload: Payload,
  context: ReadContext,
) => boolean | Promise<boolean>;

/** Who may use a route when authentication is on. Any authenticated caller, unless narrowed. */
export interface Access<Payload> {
  /** Needs no token. */
  readonly public?: boolean;
  readonly scope?: string;
  readonly policy?: Policy<Payload>;
}

/** How a command is offered. A path here is filled in from the command's result and payload. */
export interface CommandRouteOptions<Payload> extends Access<Payload> {
  /** It creates what is found at this path. */
  readonly creates?: string;
  /** It starts something that goes on after the answer, and can be followed at this path. */
  readonly starts?: string;
  /** With authentication on: values for the fields that this caller has left out. */
  readonly defaults?: (principal: Principal) => Partial<Payload>;
}

/** How a query with one result is offered. */
export interface QueryRouteOptions<Payload, Result> extends Access<Payload> {
  /** Clients can subscribe to it, with `Accept: text/event-stream`. */
  readonly live?: boolean;
  /** The entity's version in a result, for `ETag`. */
  readonly version?: (result: Result) => number;
}

/** How a query with many results is offered. */
export interface ListRouteOptions<Payload> extends Access<Payload> {
  /** Filters that are set for this caller, so that it lists only its own. To ask for others is forbidden. */
  readonly narrow?: (principal: Principal) => Partial<Payload>;
}

interface Address {
  readonly method: string;
  readonly path: string;
}

export type CommandRoute = Address &
  Omit<CommandRouteOptions<never>, 'defaults'> & {
    kind: 'command';
    type: CommandType;
    defaults?: (principal: Principal) => object;
  };
export type QueryRoute = Address &
  QueryRouteOptions<never, never> & { kind: 'query'; type: QueryType };
export type ListRoute = Address &
  Access<never> & {
    kind: 'list' | 'pages';
    type: QueryType;
    narrow?: (principal: Principal) => object;
  };

/** A message that is offered over HTTP. Messages without one cannot be reached from outside. */
export type Route = CommandRoute | QueryRoute | ListRoute;

type Line<Method extends string> = `${Method} /${string}`;

const ACCESS = ['public', 'scope', 'policy'] as const;
const OF_ANY_KIND = ['creates', 'starts', 'defaults', 'live', 'version', 'narrow'];

/** Binds a method and a path to a message. The path's parameters are fields of its payload. */
export const route = {
  command<Payload>(
    line: Line<'POST' | 'PUT' | 'PATCH' | 'DELETE'>,
    type: CommandType<Payload>,
    options: CommandRouteOptions<NoInfer<Payload>> = {},
  ): Route {
    checkOptions(line, options, [...ACCESS, 'creates', 'starts', 'defaults'], OF_ANY_KIND);
    return { ...options, ...addressOf(line), kind: 'command', type };
  },

  query<Payload, Result>(
    line: Line<'GET'>,
    type: QueryType<Payload, Result>,
    options: QueryRouteOptions<NoInfer<Payload>, NoInfer<Result>> = {},
  ): Route {
    checkOptions(line, options, [...ACCESS, 'live', 'version'], OF_ANY_KIND);
    return { ...options, ...addressOf(line), kind: 'query', type };
  },

  /** All results as `{items}`, or as a stream with `Accept: application/x-ndjson`. */
  list<Payload>(
    line: Line<'GET'>,
    type: QueryType<Payload>,
    options: ListRouteOptions<NoInfer<Payload>> = {},
  ): Route {
    checkOptions(line, options, [...ACCESS, 'narrow'], OF_ANY_KIND);
    return { ...options, ...addressOf(line), kind: 'list', type };
  },

  /** A page as `{items, next}`, or all results as a stream with `Accept: application/x-ndjson`. */
  pages<Payload extends AnyPaging>(
    line: Line<'GET'>,
    type: QueryType<Payload>,
    options: ListRouteOptions<NoInfer<Payload>> = {},
  ): Route {
    checkOptions(line, options, [...ACCESS, 'narrow'], OF_ANY_KIND);
    return { ...options, ...addressOf(line), kind: 'pages', type };
  },
};

function addressOf(line: string): Address {
  const [method, path, ...rest] = line.split(' ');
  if (method && path && rest.length === 0) return { method, path };
  throw new FrameworkError('invalid-definition', `"${line}" is not a method and a path.`);
}

/** Fails on routes that would misbehave unnoticed. */
export function checkRoutes(routes: readonly Route[]): void {
  const taken = new Set<string>();
  for (const one of routes) {
    const { method, path, type } = one;
    const refuse = (fault: string) => {
      throw new FrameworkError('invalid-definition', `${method} ${path} ${fault}.`);
    };
    const address = `${method} ${path.replace(/:\w+/g, ':')}`;
    if (taken.has(address)) refuse('has two routes');
    taken.add(address);
    if (one.public && (one.scope ?? one.policy ?? 'narrow' in one))
      refuse('is public, so it can have no scope or policy');
    const location = one.kind === 'command' ? (one.creates ?? one.starts) : undefined;
    const fields = [type.schema, type.result].flatMap((schema) =>
      Object.keys(schema instanceof z.ZodObject ? schema.shape : {}),
    );
    const stray = parametersOf(location ?? '').find((name) => !fields.includes(name));
    if (stray && [type.schema, type.result].every(isPlain)) {
      refuse(`points to ${location}, but ${stray} is in neither its payload nor its result`);
    }
  }
}

/** Whether a schema's fields can be listed. */
function isPlain(schema: z.ZodType): boolean {
  return schema instanceof z.ZodObject || schema instanceof z.ZodVoid;
}

/** The names of a path's parameters. */
export function parametersOf(path: string): string[] {
  return [...path.matchAll(/:(\w+)/g)].map(([, name]) => name as string);
}
