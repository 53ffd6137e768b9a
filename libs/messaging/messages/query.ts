import type { z } from 'zod';
import type { RejectionType } from '../errors/rejection.ts';
import { define, ownMetadata } from './definition.ts';
import type { Decoded, DefinitionOptions, MessageType } from './definition.ts';
import { deepFreeze } from './freeze.ts';
import { newId, now, type Message, type Metadata } from './message.ts';
import { strict } from '../schemas/strict.ts';
import { validate } from '../schemas/validate.ts';

/** A request to know something. */
export interface Query<
  Payload = unknown,
  Result = unknown,
  Update = unknown,
> extends Message<Payload> {
  readonly kind: 'query';
  readonly type: QueryType<Payload, Result, Update>;
}

/** What is known of a query without making one. */
export interface QueryType<
  Payload = unknown,
  Result = unknown,
  Update = unknown,
> extends MessageType<Payload> {
  readonly kind: 'query';
  /** The schema of one result. A handler may answer with one, or with many. */
  readonly result: z.ZodType<Result>;
  /** The schema of what subscribers get after the initial result. */
  readonly update: z.ZodType<Update>;
  /** The fields of the payload by which an update finds its subscribers. All, unless given. */
  readonly matchBy: readonly string[] | undefined;
  readonly rejects: readonly RejectionType[];
  /** Makes the query from input of unknown shape, or throws `invalid-request`. */
  readonly parse: (input: unknown, metadata?: Metadata) => Query<Payload, Result, Update>;
}

/** A declared query. Call it to make one. */
export interface QueryDefinition<
  Payload,
  Result,
  Update = Result,
  Input = Payload,
> extends QueryType<Payload, Result, Update> {
  (payload: Input | Decoded<Input, Payload>, metadata?: Metadata): Query<Payload, Result, Update>;
}

/** Declares a query: its payload, its result and, if they differ from that, its updates. */
export function defineQuery<Schema extends z.ZodType, Result, Update = Result>(
  name: string,
  options: DefinitionOptions<Schema> & {
    readonly result: z.ZodType<Result>;
    readonly update?: z.ZodType<Update>;
    readonly matchBy?: readonly (keyof z.output<Schema> & string)[];
    readonly rejects?: readonly RejectionType[];
  },
): QueryDefinition<z.output<Schema>, Result, Update, z.input<Schema>> {
  const { result, update = result as z.ZodType as z.ZodType<Update>, rejects = [] } = options;
  const schema = strict(options.schema);
  const maker =
    (fromCode: boolean) =>
    (input: unknown, metadata?: Metadata): Query<z.output<Schema>, Result, Update> =>
      Object.freeze({
        kind: 'query',
        id: newId(),
        name,
        version: type.version,
        time: now(),
        payload: deepFreeze(validate(schema, input, name, 'invalid-request', fromCode)),
        metadata: ownMetadata(metadata),
        type,
      });
  const facts = { result, update, matchBy: options.matchBy, rejects, parse: maker(false) };
  const type = define(name, options, { kind: 'query', ...facts }, maker(true));
  return type;
}
