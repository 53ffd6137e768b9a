import type { z } from 'zod';

const DEEPEST = 6;

/** The part of a JSON Schema that says which fields stored payloads have. */
export interface StoredShape {
  readonly properties?: Readonly<Record<string, unknown>>;
  readonly items?: unknown;
  readonly anyOf?: readonly StoredShape[];
  readonly oneOf?: readonly StoredShape[];
}

/**
 * Made-up payloads, one for each option of a union, in which each text is the name of its field:
 * `<AccountId>`. With `stored`, they have only the fields of that schema.
 */
export function samplesOf(schema: z.ZodType, stored?: StoredShape): unknown[] {
  return optionsOf(schema).map((option) => sampleOf(option, [], stored));
}

function optionsOf(schema: z.core.$ZodType): readonly z.core.$ZodType[] {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  return def.type === 'union' ? def.options : [schema];
}

function sampleOf(
  schema: z.core.$ZodType,
  path: readonly string[],
  stored: StoredShape | undefined,
): unknown {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  const same = (inner: z.core.$ZodType) => sampleOf(inner, path, stored);
  const text = `<${path.join('.').replace(/^./, (first) => first.toUpperCase())}>`;
  if (path.length > DEEPEST) return undefined;
  switch (def.type) {
    case 'object': {
      const known =
        stored && [stored, ...(stored.anyOf ?? stored.oneOf ?? [])].filter((one) => one.properties);
      const fields = Object.entries(def.shape).map(([name, field]) => {
        const before = known?.find(({ properties = {} }) => Object.hasOwn(properties, name))
          ?.properties?.[name];
        // A field that stored events lack is read as its default, if it has one.
        if (known?.length && !before) return [name, (field as z.ZodType).safeParse(undefined).data];
        return [name, sampleOf(field, [...path, name], before as StoredShape | undefined)];
      });
      return Object.fromEntries(fields);
    }
    case 'array':
      return [sampleOf(def.element, path, stored?.items as StoredShape | undefined)];
    case 'tuple':
      return def.items.map((item, index) => sampleOf(item, [...path, String(index)], undefined));
    case 'record':
      return { key: sampleOf(def.valueType, path, undefined) };
    case 'union':
      return def.options[0] && same(def.options[0]);
    case 'intersection':
      return Object.assign({}, same(def.left), same(def.right));
    case 'pipe':
      return same(def.out);
    case 'lazy':
      return same(def.getter());
    case 'literal':
      return def.values[0];
    case 'number':
      // Another number for each field, so that a tag which takes another field differs.
      return [...text].reduce((sum, letter) => sum + letter.charCodeAt(0), 0);
    case 'bigint':
      return 1n;
    case 'boolean':
      return true;
    case 'date':
      return new Date(0);
    default:
      return 'innerType' in def ? same(def.innerType) : text;
  }
}
