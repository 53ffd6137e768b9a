import { isMisread } from '#conversion/internal';
import { FrameworkError, invalidInput } from '#messaging/internal';
import type { FastifyRequest } from 'fastify';
import { WireSchema, type JsonSchema } from './wire-schema.ts';
import { parametersOf, type Route } from './route.ts';

type Fields = Record<string, unknown>;
type Coerce = (text: unknown) => unknown;

const isNumber = (text: unknown) =>
  typeof text === 'string' && /^-?\d+(\.\d+)?$/.test(text) && !isMisread(text.replace('-', ''));

/** Makes the way to gather a route's payload: from the path, and the body or the query string. */
export function inputReader({ kind, type, path }: Route): (request: FastifyRequest) => Fields {
  const wire = new WireSchema(type.schema, 'request');
  const coercions = new Map(
    wire.fields().map(({ name, schema }) => [name, coercionFor(wire, schema)]),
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
function coercionFor(wire: WireSchema, schema: JsonSchema): Coerce {
  const { type, items = {}, anyOf } = wire.resolve(schema);
  if (anyOf?.[0]) return coercionFor(wire, anyOf[0]);
  switch ([type].flat()[0]) {
    case 'integer':
    case 'number':
      return (text) => (isNumber(text) ? Number(text) : text);
    case 'boolean':
      return (text) => (text === 'true' || text === 'false' ? text === 'true' : text);
    case 'array':
      return (text) => [text].flat().map(coercionFor(wire, items));
    default:
      return (text) => text;
  }
}
