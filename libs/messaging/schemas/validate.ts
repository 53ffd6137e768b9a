import type { z } from 'zod';
import { FrameworkError } from '../errors/framework-error.ts';
import { limits } from '../limits.ts';
import { eitherSide } from './encode.ts';

/** One thing that is wrong with an input, and where. */
export interface InputError {
  readonly path: string;
  readonly message: string;
}

/** An error that lists what is wrong with an input, in its message and in `details.errors`. */
export function invalidInput(
  errors: readonly InputError[],
  subject = 'The request',
  code: 'invalid-request' | 'invalid-event' | 'conversion-failed' = 'invalid-request',
): FrameworkError {
  // An input can hold any number of mistakes, each under a key of any length.
  const first = errors.slice(0, 20).map((error) => ({ ...error, path: error.path.slice(0, 200) }));
  const list = first.map(({ path, message }) => (path ? `${path}: ${message}` : message));
  return new FrameworkError(code, `${subject} is not valid. ${list.join('; ')}`, {
    details: { errors: first },
  });
}

/** Zod's findings, one for each field. */
export function inputErrorsOf(error: z.ZodError): InputError[] {
  return error.issues.flatMap((issue) => {
    const path = issue.path.map(String);
    if (issue.code !== 'unrecognized_keys') return { path: path.join('.'), message: issue.message };
    return issue.keys.map((key) => ({ path: [...path, key].join('.'), message: 'Unknown field' }));
  });
}

/**
 * Parses a payload. Refuses what a schema would drop unseen, or overflow the stack on. What comes
 * `fromCode` may hold the decoded values of codecs, as another message's payload does.
 */
export function validate<S extends z.ZodType>(
  schema: S,
  input: unknown,
  subject: string,
  code: 'invalid-request' | 'invalid-event',
  fromCode: boolean,
): z.output<S> {
  const hazard = findHazard(input, 1);
  if (hazard) throw invalidInput([hazard], subject, code);
  let parsed = schema.safeParse(input);
  if (!parsed.success && fromCode) parsed = eitherSide(schema).safeParse(input);
  if (!parsed.success) throw invalidInput(inputErrorsOf(parsed.error), subject, code);
  return parsed.data;
}

function findHazard(value: unknown, depth: number): InputError | undefined {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return undefined;
  if (depth > limits.nestingDepth) {
    return { path: '', message: `Nested more than ${limits.nestingDepth} levels deep` };
  }
  for (const key in value) {
    if (key === '__proto__') return { path: key, message: 'This name is not allowed' };
    const hazard = findHazard(value[key as keyof object], depth + 1);
    if (hazard) return { ...hazard, path: hazard.path ? `${key}.${hazard.path}` : key };
  }
  return undefined;
}
