import type { z } from 'zod';
import { FrameworkError } from '../errors/framework-error.ts';
import { checkOptions } from '../options.ts';
import { checkMarks } from '../personal/marks.ts';
import type { Message, Metadata } from './message.ts';

/** What every definition takes. */
export interface DefinitionOptions<Schema extends z.ZodType> {
  readonly schema: Schema;
  /** Starts at 1. Raise it when the schema changes in a way that old payloads do not fit. */
  readonly version?: number;
  /** Shown in OpenAPI and by the admin API. */
  readonly description?: string;
}

/** What is known of a message without making one. */
export interface MessageType<Payload = unknown> {
  readonly kind: Message['kind'];
  readonly name: string;
  readonly version: number;
  readonly schema: z.ZodType<Payload>;
  readonly description: string | undefined;
}

/** What a message's factory takes besides its input: decoded values, in any of its codecs. */
export type Decoded<Input, Payload> = [Payload] extends [Input] ? never : Either<Input, Payload>;

type Either<Input, Payload> = [Payload] extends [Input]
  ? Input
  : Input extends object
    ? [Extract<Payload, object>] extends [never]
      ? Input | Payload
      : { [Key in keyof Input]: Either<Input[Key], PartOf<Payload, Key>> } | Payload
    : Input | Payload;

type PartOf<Payload, Key> = Payload extends readonly (infer Item)[]
  ? Key extends keyof Payload
    ? Payload[Key]
    : Item
  : Key extends keyof Payload
    ? Payload[Key]
    : never;

const OPTIONS_BY_KIND = {
  command: ['result', 'rejects'],
  event: ['tags', 'format', 'firstVersion'],
  query: ['result', 'update', 'matchBy', 'rejects'],
};
const OPTIONS_OF_ANY_KIND = Object.values(OPTIONS_BY_KIND).flat();

/** Checks the name of a definition. Names end up in URLs, span names and metric labels. */
export function checkName(name: string): string {
  if (/^[A-Za-z][\w.-]{0,127}$/.test(name)) return name;
  throw new FrameworkError(
    'invalid-definition',
    `${JSON.stringify(name)} is not a valid name. Start with a letter, and use up to 128 letters, digits, dots, dashes and underscores.`,
  );
}

interface Stored {
  readonly update?: z.ZodType;
  readonly result?: z.ZodType;
  readonly rejects?: readonly { readonly details: z.ZodType }[];
}

/** Makes one value of a message's factory and what is known of it. */
export function define<Factory extends object, const Facts extends { kind: Message['kind'] }>(
  name: string,
  options: DefinitionOptions<z.ZodType>,
  facts: Facts,
  factory: Factory,
): Factory & Facts & MessageType<never> {
  const { schema, version = 1, description } = options;
  const keys = ['schema', 'version', 'description', ...OPTIONS_BY_KIND[facts.kind]];
  checkOptions(name, options, keys, OPTIONS_OF_ANY_KIND);
  if (!Number.isInteger(version) || version < 1 || version >= 2 ** 31) {
    throw new FrameworkError('invalid-definition', `The version of ${name} must be 1, 2, 3, …`);
  }
  // A query's own payload is never stored, but its updates are, on their way to other nodes.
  const { update, result, rejects = [] } = facts as Stored;
  for (const part of update
    ? [update]
    : [schema, result ?? [], rejects.map((one) => one.details)].flat())
    checkMarks(name, part);
  Object.defineProperty(factory, 'name', { value: checkName(name), enumerable: true });
  const definition = Object.assign(factory, facts, { schema, version, description });
  return Object.freeze(definition) as Factory & Facts & MessageType<never>;
}

const none: Metadata = Object.freeze({});

/** A frozen copy of the metadata that a caller gave. */
export function ownMetadata(metadata: Metadata | undefined): Metadata {
  return metadata ? Object.freeze({ ...metadata }) : none;
}
