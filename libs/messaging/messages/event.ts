import type { z } from 'zod';
import { define, ownMetadata, type DefinitionOptions, type MessageType } from './definition.ts';
import { deepFreeze } from './freeze.ts';
import { newId, now, type Message, type Metadata } from './message.ts';
import { listTags, type Tags } from './tags.ts';
import { validate } from './validate.ts';

/** Something that happened. */
export interface Event<Payload = unknown> extends Message<Payload> {
  readonly kind: 'event';
  /** Each `key:value`. The first names the entity that the event is mainly about. */
  readonly tags: readonly string[];
}

/** An event on its way to the store. */
export interface NewEvent<Payload = unknown> extends Event<Payload> {
  readonly type: EventType<Payload>;
}

/** What is known of an event without making one. */
export interface EventType<Payload = unknown> extends MessageType<Payload> {
  readonly kind: 'event';
  /** The content type that its payload is stored in. */
  readonly format: string;
  readonly is: (event: Event) => event is Event<Payload>;
  /** Makes the event from input of unknown shape, or throws `invalid-event`. */
  readonly parse: (input: unknown, metadata?: Metadata) => NewEvent<Payload>;
  tagsOf(payload: Payload): readonly string[];
}

/** A declared event. Call it to make one. */
export interface EventDefinition<Payload, Input = Payload> extends EventType<Payload> {
  (payload: Input, metadata?: Metadata): NewEvent<Payload>;
}

/** Declares an event: its payload, and the tags by which decisions find it. */
export function defineEvent<Schema extends z.ZodType>(
  name: string,
  options: DefinitionOptions<Schema> & {
    readonly tags?: (payload: z.output<Schema>) => Tags;
    /** A content type that the service's converter can reach. JSON text unless given. */
    readonly format?: string;
  },
): EventDefinition<z.output<Schema>, z.input<Schema>> {
  type Payload = z.output<Schema>;
  const { schema, tags = () => ({}), format = 'text' } = options;
  const tagsOf = (payload: Payload) => Object.freeze(listTags(tags(payload)));
  const is = (event: Event): event is Event<Payload> => event.name === name;
  const parse = (input: unknown, metadata?: Metadata): NewEvent<Payload> => {
    const payload = deepFreeze(validate(schema, input, name, 'invalid-event'));
    return Object.freeze({
      kind: 'event',
      id: newId(),
      name,
      version: type.version,
      time: now(),
      payload,
      metadata: ownMetadata(metadata),
      tags: tagsOf(payload),
      type,
    });
  };
  const type = define(name, options, { kind: 'event', format, is, parse, tagsOf }, parse);
  return type;
}
