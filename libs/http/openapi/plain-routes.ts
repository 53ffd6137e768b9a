import { z } from 'zod';
import { WireSchema } from '../wire-schema.ts';
import type { Components } from './components.ts';

// @fastify/swagger reads only JSON Schema. So a plain route's zod schemas are put aside while it makes
// the operation, and then described as those of messages are.

type Parts = Readonly<Record<string, unknown>>;

const PLACES = { params: 'path', querystring: 'query', headers: 'header' };
const METHODS = ['get', 'put', 'post', 'delete', 'options', 'head', 'patch', 'trace'];

const isZod = (part: unknown): part is z.ZodType => part instanceof z.ZodType;
const withoutZod = (parts: object) =>
  Object.fromEntries(Object.entries(parts).filter(([, part]) => !isZod(part)));

/** A route's Fastify schema, with what is zod's where only `describePlainRoutes` looks. */
export function puttingZodAside(schema: Parts & { response?: Parts }): object {
  const response = withoutZod(schema.response ?? {});
  const hasResponse = Object.keys(response).length > 0;
  return {
    ...withoutZod(schema),
    response: hasResponse ? response : undefined,
    'x-zod': () => schema,
  };
}

interface Operation {
  readonly 'x-zod'?: () => Parts & { response?: Parts };
  readonly operationId?: string;
  readonly parameters?: readonly { in: string }[];
  readonly responses?: object;
}

/** A path's operations with their zod schemas, and without the methods that OpenAPI lacks. */
export function describePlainRoutes(
  path: string,
  operations: object,
  components: Components,
): object {
  const described = Object.entries(operations as Record<string, Operation>)
    .filter(([method]) => METHODS.includes(method))
    .map(([method, operation]) => [method, describe(operation, `${method}${path}`, components)]);
  return Object.fromEntries(described) as object;
}

function describe(
  { 'x-zod': aside, ...operation }: Operation,
  route: string,
  components: Components,
): object {
  const { body, response = {}, ...schema } = aside?.() ?? {};
  const name = operation.operationId ?? route;
  const content = (wire: WireSchema, key: 'consumes' | 'produces') => {
    const types = ((schema as Parts)[key] ?? ['application/json']) as string[];
    return Object.fromEntries(
      types.map((type) => [type, { schema: components.adopt(wire, name) }]),
    );
  };
  let { parameters = [] } = operation;
  for (const [key, place] of Object.entries(PLACES)) {
    const given = (schema as Parts)[key];
    if (!isZod(given)) continue;
    const wire = new WireSchema(given, 'request');
    const own = wire.fields().map((field) => ({
      name: field.name,
      in: place,
      required: field.required || place === 'path',
      description: field.schema.description,
      schema: components.adopt(wire, name, field.schema),
    }));
    parameters = [...parameters.filter((other) => other.in !== place), ...own];
  }
  const answers = Object.entries(response).flatMap(([status, given]) => {
    if (!isZod(given)) return [];
    const answer = {
      description: given.description ?? 'An answer.',
      content: status === '204' ? undefined : content(new WireSchema(given, 'answer'), 'produces'),
    };
    return [[status.replace('xx', 'XX'), answer] as const];
  });
  // With no schema of its own to go by, @fastify/swagger makes up a 200.
  const isMadeUp = answers.length > 0 && answers.length === Object.keys(response).length;
  return {
    ...operation,
    parameters,
    ...(isZod(body) && {
      requestBody: {
        required: body._zod.optin !== 'optional',
        content: content(new WireSchema(body, 'request'), 'consumes'),
      },
    }),
    responses: { ...(!isMadeUp && operation.responses), ...Object.fromEntries(answers) },
  };
}
