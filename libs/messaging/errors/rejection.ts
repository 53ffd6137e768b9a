import { z } from 'zod';
import { checkOptions } from '../options.ts';
import { FrameworkError } from './framework-error.ts';

/** A business rule said no. It reaches the caller as itself, in process and over HTTP. */
export class Rejection<Code extends string = string, Details = unknown> extends Error {
  override readonly name = 'Rejection';
  readonly code: Code;
  readonly details: Details;
  /** The request clashes with something that exists, rather than breaking a rule. */
  readonly conflict: boolean;

  constructor(code: Code, message: string, details: Details, conflict = false) {
    super(message);
    this.code = code;
    this.details = details;
    this.conflict = conflict;
  }
}

/** What is known of a rejection without making one. */
export interface RejectionType<Code extends string = string, Details = unknown> {
  readonly code: Code;
  readonly message: string;
  readonly details: z.ZodType<Details>;
  readonly conflict: boolean;
  readonly is: (error: unknown) => error is Rejection<Code, Details>;
}

/** A declared rejection. Call it to make the error to throw. */
export interface RejectionDefinition<Code extends string, Details> extends RejectionType<
  Code,
  Details
> {
  (...details: undefined extends Details ? [Details?] : [Details]): Rejection<Code, Details>;
}

const schemas = new WeakMap<Rejection, z.ZodType>();

/** The schema of a rejection's details, if a definition has made it. */
export function detailsSchemaOf(rejection: Rejection): z.ZodType | undefined {
  return schemas.get(rejection);
}

/** Declares a business rejection, with a code and typed details. */
export function defineRejection<const Code extends string, Details = undefined>(
  code: Code,
  options: { message: string; details?: z.ZodType<Details>; conflict?: boolean },
): RejectionDefinition<Code, Details> {
  checkOptions(code, options, ['message', 'details', 'conflict']);
  const { message, conflict = false } = options;
  const schema = options.details;
  const create = (details?: Details) => {
    const rejection = new Rejection(code, message, details as Details, conflict);
    if (schema) schemas.set(rejection, schema);
    return rejection;
  };
  return Object.assign(create, {
    code,
    message,
    conflict,
    details: schema ?? (z.undefined() as z.ZodType as z.ZodType<Details>),
    is: (error: unknown): error is Rejection<Code, Details> =>
      error instanceof Rejection && error.code === code,
  });
}

/** Says what is wrong, if a message's handler has thrown a rejection that the message does not list. */
export function undeclaredRejection(
  { name, rejects }: { readonly name: string; readonly rejects: readonly RejectionType[] },
  error: unknown,
): string | undefined {
  if (!(error instanceof Rejection) || rejects.some(({ code }) => code === error.code)) return;
  return `${name} was rejected with ${error.code}, which it does not declare. Add that to its \`rejects\`.`;
}

/** A definite no: a business rejection, or a framework refusal such as `not-found`. */
export type Refusal = Rejection | FrameworkError;

/** Whether `error` is a definite no, rather than a passing condition or a bug. */
export function isRefusal(error: unknown): error is Refusal {
  return (
    error instanceof Rejection || (error instanceof FrameworkError && error.category === 'refusal')
  );
}

/** Which of the three kinds an error is. Whatever has no code is a bug. */
export function kindOfError(error: unknown): 'rejection' | 'framework' | 'bug' {
  if (error instanceof Rejection) return 'rejection';
  return error instanceof FrameworkError ? 'framework' : 'bug';
}
