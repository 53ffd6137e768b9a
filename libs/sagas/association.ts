import { createHash } from 'node:crypto';
import { checkOptions, isPlainText, limits, type Event } from '#messaging/internal';

/** What a saga can be associated by. */
export type AssociationValue = string | number;

type PropertyOf<Payload> = {
  [Name in keyof Payload]-?: Payload[Name] extends AssociationValue | null | undefined
    ? Name
    : never;
}[keyof Payload] &
  string;

/**
 * Where in an event the value that finds its sagas is: a property, an entry of its metadata, or
 * what a function gives. The key is the property's or entry's name, unless given.
 */
export type Association<Payload> =
  | PropertyOf<Payload>
  | { readonly property: PropertyOf<Payload>; readonly key?: string }
  | { readonly metadata: string; readonly key?: string }
  | {
      readonly key: string;
      readonly value: (payload: Payload, event: Event) => AssociationValue | undefined;
    };

/** A key and a value as the store keeps them. */
export function associationOf(key: string, value: AssociationValue): string {
  const text = `${key}:${value}`;
  if (text.length <= limits.tagLength && isPlainText(text)) return text;
  return `#${createHash('sha256').update(JSON.stringify(text)).digest('base64url')}`;
}

/** Reads an association from events. */
export interface Resolver {
  readonly key: string;
  /** The association that an event names, or undefined if it has no such value. */
  resolve(event: Event): string | undefined;
}

export function resolverOf<Payload>(given: Association<Payload>): Resolver {
  const spec = typeof given === 'string' ? { property: given, key: given } : given;
  checkOptions('An association', spec, ['property', 'metadata', 'key', 'value']);
  const key =
    spec.key ?? ('metadata' in spec ? spec.metadata : 'property' in spec ? spec.property : '');
  function resolve(event: Event): string | undefined {
    const payload = event.payload as Payload;
    let value: AssociationValue | null | undefined;
    if ('metadata' in spec) value = event.metadata[spec.metadata];
    else if ('property' in spec) value = payload[spec.property] as AssociationValue | undefined;
    else value = spec.value(payload, event);
    return value == null ? undefined : associationOf(key, value);
  }
  return { key, resolve };
}
