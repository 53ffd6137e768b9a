import type { RejectionType } from '#messaging';
import { z } from 'zod';
import { successOf } from './command-endpoint.ts';
import { NDJSON } from './ndjson.ts';
import type { Documented } from './openapi.ts';
import { Problem, statusOfRejection } from './problem.ts';
import { parametersOf, type Route } from './route.ts';
import { EVENT_STREAM } from './server-sent-events.ts';

const optional = (description: string) => z.string().optional().describe(description);

const commandHeaders = z.object({
  'If-Match': optional('The version of the entity that the caller has seen, such as "3".'),
  'Idempotency-Key': optional('A repeat with this key gets the first outcome.'),
});

const queryHeaders = z.object({
  'Min-Event-Position': optional('Answer once the read model has reached this position.'),
});

/** What OpenAPI says of a route. All of it comes from the route's message. */
export function documentationOf(route: Route): Documented {
  const { kind, type, path } = route;
  const inPath = parametersOf(path);
  const fields = Object.entries<z.ZodType>(
    type.schema instanceof z.ZodObject ? type.schema.shape : {},
  );
  const params = fields.filter(([name]) => inPath.includes(name));
  const rest = fields.filter(([name]) => !inPath.includes(name));
  const others = rest.length > 0 ? z.strictObject(Object.fromEntries(rest)) : undefined;
  return {
    summary: type.name,
    description: type.description,
    tags: [path.split('/')[1] ?? ''],
    ...(route.public && { security: [] }),
    params: params.length > 0 ? z.object(Object.fromEntries(params)) : undefined,
    ...(kind === 'command'
      ? { headers: commandHeaders, body: others }
      : { headers: queryHeaders, querystring: others }),
    answerHeaders: answerHeadersOf(route),
    response: {
      ...successesOf(route),
      ...rejectionsOf(type.rejects),
      default: problem('Any other error, told apart by its `code`.', Problem),
    },
  };
}

function answerHeadersOf(route: Route): Documented['answerHeaders'] {
  const ETag = 'The version of the entity, for `If-Match`.';
  if (route.kind !== 'command') return route.kind === 'query' && route.version ? { ETag } : {};
  const location = route.creates ?? route.starts;
  return {
    'Event-Position': 'The position of its last event, for `Min-Event-Position`.',
    ETag,
    ...(location && { Location: location }),
  };
}

function successesOf(route: Route): Record<number, unknown> {
  const { result } = route.type;
  const content = (schemas: Record<string, z.ZodType>) => ({
    description: 'Success.',
    content: Object.fromEntries(
      Object.entries(schemas).map(([type, schema]) => [type, { schema }]),
    ),
  });
  if (route.kind === 'command') {
    const isVoid = result.def.type === 'void';
    const answer = isVoid ? z.null().describe('Success.') : content({ 'application/json': result });
    return { [successOf(route)]: answer };
  }
  if (route.kind === 'query') {
    const events = route.live ? { [EVENT_STREAM]: route.type.update } : undefined;
    return { 200: content({ 'application/json': result, ...events }) };
  }
  const next = route.kind === 'pages' ? { next: cursorOf(route).nullable() } : undefined;
  const list = z.object({ items: z.array(result), ...next });
  return { 200: content({ 'application/json': list, [NDJSON]: result }) };
}

function cursorOf({ type: { schema } }: Route): z.ZodType {
  const { properties = {} } = z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any' });
  return (properties.after as { type?: string } | undefined)?.type === 'string'
    ? z.string()
    : z.int();
}

function rejectionsOf(rejects: readonly RejectionType[]): Record<number, unknown> {
  const responses: Record<number, unknown> = {};
  for (const status of new Set(rejects.map(statusOfRejection))) {
    const group = rejects.filter((rejection) => statusOfRejection(rejection) === status);
    const description = group.map(({ code, message }) => `\`${code}\`: ${message}`).join('\n\n');
    const schemas = group.map(({ code, details }) =>
      Problem.omit({ errors: true, details: true }).extend({
        code: z.literal(code),
        ...(details.def.type !== 'undefined' && { details }),
      }),
    );
    responses[status] = problem(description, z.union([...schemas, Problem]));
  }
  return responses;
}

function problem(description: string, schema: z.ZodType): unknown {
  return { description, content: { 'application/problem+json': { schema } } };
}
