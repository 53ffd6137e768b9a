import { z } from 'zod';
import type { RejectionType } from '../errors/rejection.ts';
import { checkEncodable } from '../schemas/encodable.ts';
import { define, ownMetadata } from './definition.ts';
import type { Decoded, DefinitionOptions, MessageType } from './definition.ts';
import { deepFreeze } from './freeze.ts';
import { newId, now, type Message, type Metadata } from './message.ts';
import { strict } from '../schemas/strict.ts';
import { validate } from '../schemas/validate.ts';

/** A request to change something. */
export interface Command<Payload = unknown, Result = unknown> extends Message<Payload> {
  readonly kind: 'command';
  readonly type: CommandType<Payload, Result>;
  /** The payload as it was given, before defaults. This is what makes two requests the same. */
  readonly input: unknown;
}

/** What is known of a command without making one. */
export interface CommandType<Payload = unknown, Result = unknown> extends MessageType<Payload> {
  readonly kind: 'command';
  readonly result: z.ZodType<Result>;
  readonly rejects: readonly RejectionType[];
  /** It is only ever scheduled, and goes back to the saga or entity that scheduled it. */
  readonly isDeadline: boolean;
  /** Makes the command from input of unknown shape, or throws `invalid-request`. */
  readonly parse: (input: unknown, metadata?: Metadata) => Command<Payload, Result>;
}

/** A declared command. Call it to make one. */
export interface CommandDefinition<Payload, Result, Input = Payload> extends CommandType<
  Payload,
  Result
> {
  (payload: Input | Decoded<Input, Payload>, metadata?: Metadata): Command<Payload, Result>;
}

type CommandOptions<Schema extends z.ZodType, Result> = DefinitionOptions<Schema> & {
  readonly result?: z.ZodType<Result>;
  readonly rejects?: readonly RejectionType[];
};

/** Declares a command: its payload, its result and the rejections that it may meet. */
export function defineCommand<Schema extends z.ZodType, Result = void>(
  name: string,
  options: CommandOptions<Schema, Result>,
): CommandDefinition<z.output<Schema>, Result, z.input<Schema>> {
  return commandDefinition(name, options, false);
}

/** Declares a deadline: a command that a saga or an entity schedules for itself. */
export function defineDeadline<Schema extends z.ZodType>(
  name: string,
  options: DefinitionOptions<Schema>,
): CommandDefinition<z.output<Schema>, void, z.input<Schema>> {
  return commandDefinition(name, options, true);
}

function commandDefinition<Schema extends z.ZodType, Result>(
  name: string,
  options: CommandOptions<Schema, Result>,
  isDeadline: boolean,
): CommandDefinition<z.output<Schema>, Result, z.input<Schema>> {
  const { result = z.void() as z.ZodType as z.ZodType<Result>, rejects = [] } = options;
  const schema = strict(options.schema);
  checkEncodable(`The result of ${name}`, result, 'encoding');
  const maker =
    (fromCode: boolean) =>
    (input: unknown, metadata?: Metadata): Command<z.output<Schema>, Result> =>
      Object.freeze({
        kind: 'command',
        id: newId(),
        name,
        version: type.version,
        time: now(),
        payload: deepFreeze(validate(schema, input, name, 'invalid-request', fromCode)),
        metadata: ownMetadata(metadata),
        type,
        input,
      });
  const type = define(
    name,
    options,
    { kind: 'command', result, rejects, isDeadline, parse: maker(false) },
    maker(true),
  );
  return type;
}
