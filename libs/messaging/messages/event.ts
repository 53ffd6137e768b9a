import type { z } from 'zod';
import { FrameworkError, hasCode } from '../errors/framework-error.ts';
import { define, ownMetadata } from './definition.ts';
import type { Decoded, DefinitionOptions, MessageType } from './definition.ts';
import { deepFreeze } from './freeze.ts';
import { newId, now, type Message, type Metadata } from './message.ts';
import { listTags, type Tags } from './tags.ts';
import { hasPersonalData, personalFieldsOf } from '../personal/marks.ts';
import { checkPlainTags, subjectOf } from '../personal/tags.ts';
import { samplesOf } from '../schemas/sample.ts';
import { validate } from '../schemas/validate.ts';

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
  /** No upcaster has to lead to this version, or to an earlier one. @internal */
  readonly firstVersion?: number;
  /** Its `tags` option, as given. @internal */
  readonly tagging?: (payload: never) => Tags;
}

/** Lets the compiler compare the keys of an event's tags with the key that a reader looks for. */
export interface Tagged<Key extends string> {
  /** Carries the type only. */
  hasTag?(key: Key): void;
}

type KeysOf<Given> = Given extends unknown ? keyof Given & string : never;

/** A declared event. Call it to make one. */
export interface EventDefinition<Payload, Input = Payload, TagKey extends string = string>
  extends EventType<Payload>, Tagged<TagKey> {
  (payload: Input | Decoded<Input, Payload>, metadata?: Metadata): NewEvent<Payload>;
}

/** Declares an event: its payload, and the tags by which decisions find it. */
export function defineEvent<Schema extends z.ZodType, Given extends Tags = Tags>(
  name: string,
  options: DefinitionOptions<Schema> & {
    readonly tags?: (payload: z.output<Schema>) => Given;
    /** A content type that the service's converter can reach. JSON text unless given. */
    readonly format?: string;
    /** The earliest version that this service has had, as when it joins another's events late. */
    readonly firstVersion?: number;
  },
): EventDefinition<z.output<Schema>, z.input<Schema>, KeysOf<Given>> {
  type Payload = z.output<Schema>;
  const { schema, tags: tagging, format = 'text', firstVersion } = options;
  const uncheckedTagsOf = (payload: Payload) => Object.freeze(listTags(tagging?.(payload) ?? {}));
  const tagsOf = (payload: Payload) => {
    if (!hasPersonalData(schema)) return uncheckedTagsOf(payload);
    personalFieldsOf(schema, payload).forEach(subjectOf);
    checkPlainTags(name, schema, payload, uncheckedTagsOf);
    return uncheckedTagsOf(payload);
  };
  const is = (event: Event): event is Event<Payload> => event.name === name;
  const maker =
    (fromCode: boolean) =>
    (input: unknown, metadata?: Metadata): NewEvent<Payload> => {
      const payload = deepFreeze(validate(schema, input, name, 'invalid-event', fromCode));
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
  const facts = { format, firstVersion, is, parse: maker(false), tagsOf, tagging };
  const type = define(name, options, { kind: 'event', ...facts }, maker(true));
  if (hasPersonalData(schema)) checkPersonal(type);
  return type;
}

/** What can be told of an event with personal data before one is made. */
function checkPersonal(type: EventType): void {
  if (type.format !== 'text') {
    const message = `${type.name} has personal data, so it must be stored as JSON, with no \`format\`.`;
    throw new FrameworkError('invalid-definition', message);
  }
  for (const sample of samplesOf(type.schema)) {
    try {
      type.tagsOf(sample);
    } catch (error) {
      // Otherwise its tags need a real payload, and are checked with each.
      if (hasCode(error, 'invalid-definition')) throw error;
    }
  }
}
