import { FrameworkError, invalidInput } from '#messaging/internal';
import type { FastifyRequest } from 'fastify';
import { z } from 'zod';
import { isMisread } from './json.ts';
import { parametersOf, type Route } from './route.ts';

type Fields = Record<string, unknown>;
type Coerce = (text: unknown) => unknown;

const isNumber = (text: unknown) =>
  typeof text === 'string' && /^-?\d+(\.\d+)?$/.test(text) && !isMisread(text.replace('-', ''));

/** Makes the way to gather a route's payload: from the path, and the body or the query string. */
export function inputReader({ kind, type, path }: Route): (request: FastifyRequest) => Fields {
  const { properties = {} } = z.toJSONSchema(type.schema, { io: 'input', unrepresentable: 'any' });
  const coercions = new Map(
    Object.entries(properties).map(([name, of]) => [name, coercionFor(of)]),
  );
  const parameters = parametersOf(path);
  const stray = parameters.find((name) => !coercions.has(name));
  if (stray) {
    throw new FrameworkError(
      'invalid-definition',
      `${type.name} has no field ${stray} for ${path}.`,
    );
  }
  const coerce = (name: string, text: unknown) => coercions.get(name)?.(text) ?? text;
  return (request) => {
    const query = Object.entries(request.query as Fields);
    const input =
      kind === 'command'
        ? fieldsOfBody(request.body, query)
        : Object.fromEntries(query.map(([name, text]) => [name, coerce(name, text)]));
    for (const name of parameters) {
      const value = coerce(name, (request.params as Fields)[name]);
      if (input[name] !== undefined && input[name] !== value) {
        throw invalidInput([{ path: name, message: 'This is set by the path' }]);
      }
      input[name] = value;
    }
    return input;
  };
}

function fieldsOfBody(body: unknown, query: readonly [string, unknown][]): Fields {
  if (query.length > 0) {
    throw invalidInput(query.map(([path]) => ({ path, message: 'Send fields in the body' })));
  }
  if (body === undefined) return {};
  if (typeof body === 'object' && body !== null && !Array.isArray(body)) return body as Fields;
  throw new FrameworkError('invalid-request', 'The body must be a JSON object.');
}

// A URL holds only text. What does not look like its type stays text, for the schema to refuse.
function coercionFor(schema: unknown): Coerce {
  const { type, items, anyOf } = schema as { type?: string; items?: unknown; anyOf?: unknown[] };
  if (anyOf) return coercionFor(anyOf[0]);
  switch (type) {
    case 'integer':
    case 'number':
      return (text) => (isNumber(text) ? Number(text) : text);
    case 'boolean':
      return (text) => (text === 'true' || text === 'false' ? text === 'true' : text);
    case 'array':
      return (text) => [text].flat().map(coercionFor(items ?? {}));
    default:
      return (text) => text;
  }
}

/** The version in `If-Match`. `*` asks for none. */
export function expectedVersionOf({ headers }: FastifyRequest): number | undefined {
  const given = headers['if-match'];
  if (given === undefined || given === '*') return undefined;
  // A shell may have taken the quotes off, and a proxy may have made the tag weak.
  const version = /^(?:W\/)?("?)(\d{1,15})\1$/.exec(given)?.[2];
  if (version !== undefined) return Number(version);
  throw invalidInput([{ path: 'If-Match', message: 'Expected one version, such as "3"' }]);
}

/** The position in `Min-Event-Position`. */
export function minPositionOf({ headers }: FastifyRequest): number | undefined {
  const given = headers['min-event-position'];
  if (given === undefined) return undefined;
  if (/^\d{1,15}$/.test(String(given))) return Number(given);
  throw invalidInput([{ path: 'Min-Event-Position', message: 'Expected a position, such as 42' }]);
}
