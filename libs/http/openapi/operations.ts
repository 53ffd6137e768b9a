import type { z } from 'zod';
import { successOf } from '../command-endpoint.ts';
import { NDJSON } from '../ndjson.ts';
import type { Route } from '../route.ts';
import { EVENT_STREAM } from '../server-sent-events.ts';
import { WireSchema, type Field, type JsonSchema } from '../wire-schema.ts';
import type { Components } from './components.ts';
import { problemsOf } from './problems.ts';

const TEXT = { type: 'string' };

const commandHeaders = {
  'If-Match': 'The version of the entity that the caller has seen, such as "3".',
  'Idempotency-Key': 'A repeat with this key gets the first outcome.',
};

const queryHeaders = {
  'Min-Event-Position': 'Answer once the read model has reached this position.',
};

const json = (schema: JsonSchema) => ({ 'application/json': { schema } });

/**
 * What OpenAPI says of a route. All of it comes from the route's message. `inPath` has the fields
 * that the path sets, each with the name that the document's path has for it.
 */
export function operationOf(
  route: Route,
  inPath: ReadonlyMap<string, string>,
  components: Components,
): object {
  const { kind, type, path } = route;
  const wire = new WireSchema(type.schema, 'request');
  const fields = wire.fields();
  const others = fields.filter(({ name }) => !inPath.has(name));
  const parameterOf = ({ name, schema, required }: Field) => ({
    name: inPath.get(name) ?? name,
    in: inPath.has(name) ? 'path' : 'query',
    required: required || inPath.has(name),
    description: schema.description,
    schema: components.adopt(wire, type.name, schema),
  });
  const headers = Object.entries(kind === 'command' ? commandHeaders : queryHeaders);
  const bodyOf = (name: string) => ({
    required: others.some(({ required }) => required),
    content: json(
      components.add(name, components.adopt(wire, name, wire.without([...inPath.keys()]))),
    ),
  });
  const isOpen = Boolean(wire.resolve(wire.root).additionalProperties);
  const takesBody = kind === 'command' && (others.length > 0 || isOpen);
  return {
    summary: type.name,
    description: type.description,
    tags: [path.split('/')[1] || 'root'],
    ...(route.public && { security: [] }),
    parameters: [
      ...fields.filter(({ name }) => kind !== 'command' || inPath.has(name)).map(parameterOf),
      ...headers.map(([name, description]) => ({ name, in: 'header', description, schema: TEXT })),
    ],
    requestBody: takesBody ? bodyOf(`${type.name}Request`) : undefined,
    responses: {
      [kind === 'command' ? successOf(route) : 200]: {
        description: 'Success.',
        headers: headersOf(route),
        ...contentOf(route, fields, components),
      },
      ...problemsOf(type.rejects, components),
    },
  };
}

function headersOf(route: Route): object {
  const header = (description: string) => ({ description, schema: TEXT });
  const ETag = header('The version of the entity, for `If-Match`.');
  if (route.kind !== 'command') return route.kind === 'query' && route.version ? { ETag } : {};
  const location = route.creates ?? route.starts;
  return {
    'Event-Position': header('The position of its last event, for `Min-Event-Position`.'),
    ETag,
    ...(location && { Location: header(location) }),
  };
}

function contentOf(route: Route, fields: readonly Field[], components: Components): object {
  const { name, result } = route.type;
  const named = (suffix: string, schema: z.ZodType) =>
    components.add(
      name + suffix,
      components.adopt(new WireSchema(schema, 'answer'), name + suffix),
    );
  // Under `content`, a generated client would ask for the stream too, and mix its items into the result's type.
  const stream = (type: string, schema: JsonSchema) => ({
    description: `Success. With \`Accept: ${type}\` it is a stream.`,
    'x-streams': { [type]: { itemSchema: schema } },
  });
  if (route.kind === 'command') {
    return result.def.type === 'void' ? {} : { content: json(named('Result', result)) };
  }
  if (route.kind === 'query') {
    const { update } = route.type;
    const content = json(named('Result', result));
    if (!route.live) return { content };
    return {
      content,
      ...stream(EVENT_STREAM, named(update === result ? 'Result' : 'Update', update)),
    };
  }
  const item = named('Item', result);
  const isOpaque = fields.some((field) => field.name === 'after' && field.schema.type === 'string');
  const next = isOpaque
    ? { type: ['string', 'null'] }
    : { type: ['integer', 'null'], format: 'int64' };
  const properties = {
    items: { type: 'array', items: item },
    ...(route.kind === 'pages' && { next }),
  };
  const list = { type: 'object', properties, required: Object.keys(properties) };
  return { content: json(components.add(`${name}Result`, list)), ...stream(NDJSON, item) };
}
