import type { RejectionType } from '#messaging';
import { z } from 'zod';
import { Problem, statusOfCode, statusOfRejection } from '../problem.ts';
import { WireSchema, type JsonSchema } from '../wire-schema.ts';
import type { Components } from './components.ts';

const codes = [...Object.keys(statusOfCode), 'internal-error'];

// Each kind lists its codes, so that a client can tell the kinds apart by `code`.
const FrameworkProblem = Problem.extend({ status: z.int32(), code: z.enum(codes) });

/** The error responses of a route whose message has these rejections. */
export function problemsOf(rejects: readonly RejectionType[], components: Components): object {
  const named = (name: string, schema: z.ZodType) =>
    components.add(name, components.adopt(new WireSchema(schema, 'answer'), name));
  const general = named('Problem', FrameworkProblem);
  const responses: Record<string, object> = {};
  for (const status of new Set(rejects.map(statusOfRejection))) {
    const group = [...new Set(rejects)].filter(
      (rejection) => statusOfRejection(rejection) === status,
    );
    const kinds = group.map(({ code, details }) =>
      named(
        `${code.replace(/(?:^|[^a-z\d]+)(.)/gi, (_, first: string) => first.toUpperCase())}Problem`,
        FrameworkProblem.omit({ errors: true, details: true }).extend({
          code: z.enum([code]),
          ...(details.def.type !== 'undefined' && { details }),
        }),
      ),
    );
    const areDistinct =
      new Set([...codes, ...group.map(({ code }) => code)]).size === codes.length + group.length;
    const description = group.map(({ code, message }) => `\`${code}\`: ${message}`).join('\n\n');
    responses[status] = responseOf(description, {
      [areDistinct ? 'oneOf' : 'anyOf']: [...kinds, general],
    });
  }
  return {
    ...responses,
    default: responseOf('Any other error, told apart by its `code`.', general),
  };
}

function responseOf(description: string, schema: JsonSchema): object {
  return { description, content: { 'application/problem+json': { schema } } };
}
