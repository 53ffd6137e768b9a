import type { StoredEvent } from '#event-store';
import { checkOptions, defineEvent, EventTable, FrameworkError } from '#messaging/internal';
import type { EventSelector, PayloadOf } from '#messaging';
import type { z } from 'zod';

/** What a public event is declared with. */
export interface PublicEventOptions<Schema extends z.ZodType> {
  /** The CloudEvent's `data`. An object's other fields are dropped. */
  readonly schema: Schema;
  /** What the event is about. Events of one subject stay in order. It is Kafka's key too. */
  readonly subject: (data: z.output<Schema>) => string;
  /** Starts at 1. Raise it when consumers of the old schema could not read the new. */
  readonly version?: number;
  /** Shown in the AsyncAPI document. */
  readonly description?: string;
}

type Mapping = (payload: never, event: StoredEvent) => unknown;

/** An event that other services may see. */
export interface PublicEvent {
  readonly name: string;
  readonly version: number;
  readonly schema: z.ZodType;
  readonly description: string | undefined;
  /** @internal */
  readonly subject: (data: never) => string;
  /** @internal */
  readonly mappings: EventTable<Mapping>;
}

/** A declared public event. Each `from` gives a new definition. */
export interface PublicEventDefinition<Input> extends PublicEvent {
  /** Makes its data from a stored event, at each delivery. `undefined` keeps that event private. */
  from<Selector extends EventSelector>(
    selector: Selector,
    map: (payload: PayloadOf<Selector>, event: StoredEvent) => Input | undefined,
  ): PublicEventDefinition<Input>;
}

/** Declares a public event. Follow it with `from` for each stored event that it is made from. */
export function definePublicEvent<Schema extends z.ZodType>(
  name: string,
  options: PublicEventOptions<Schema>,
): PublicEventDefinition<z.input<Schema>> {
  checkOptions(name, options, ['schema', 'subject', 'version', 'description']);
  const { subject, ...ofAnyEvent } = options;
  const { version, schema, description } = defineEvent(name, ofAnyEvent);
  if (typeof subject !== 'function') {
    throw new FrameworkError('invalid-definition', `${name} needs a function for its \`subject\`.`);
  }
  const withMappings = (mappings: EventTable<Mapping>): PublicEventDefinition<z.input<Schema>> => ({
    ...{ name, version, schema, description, subject, mappings },
    from: (selector, map) => withMappings(mappings.with(selector, map)),
  });
  return withMappings(new EventTable());
}
