import { canonical } from '#messaging/internal';
import { z } from 'zod';

/** A JSON Schema, as zod writes them. */
export type Schema = z.core.JSONSchema.BaseSchema;

type Part = Schema | boolean | undefined;

const LOWER = ['minimum', 'exclusiveMinimum', 'minLength', 'minItems', 'minProperties'] as const;
const UPPER = ['maximum', 'exclusiveMaximum', 'maxLength', 'maxItems', 'maxProperties'] as const;
const EXACT = ['pattern', 'format', 'multipleOf', 'propertyNames', 'contentEncoding'] as const;

/**
 * The ways in which `after` may refuse or lose what `before` has let in, each in words. Where that
 * cannot be told, as with a changed pattern, it counts as one. So does what may be a renaming of a
 * field, unless `renamings` is false.
 */
export function breachesOf(before: Schema, after: Schema, { renamings = true } = {}): string[] {
  const comparing = new Set<string>();

  function compare(oldPart: Part, newPart: Part, path: string): string[] {
    const pair = [oldPart, newPart].map((part) =>
      typeof part === 'object' ? part.$ref : undefined,
    );
    const [old, now] = [resolve(oldPart, before), resolve(newPart, after)];
    // A recursive schema comes back to a pair that is being compared further up.
    const key = pair.join(' ');
    if (pair.every(Boolean) && comparing.has(key)) return [];
    if (pair.every(Boolean)) comparing.add(key);
    try {
      return compareResolved(old, now, path);
    } finally {
      comparing.delete(key);
    }
  }

  function compareResolved(old: Schema, now: Schema, path: string): string[] {
    const subject = path || 'the payload';
    if (old.not) return [];
    const [oldOptions, newOptions] = [optionsOf(old), optionsOf(now)];
    // A list of values may have become a union of single ones.
    const parts =
      oldOptions ?? (newOptions && old.enum?.map((value) => ({ type: old.type, const: value })));
    if (parts || newOptions) {
      const closest = (part: Schema) =>
        (newOptions ?? [now])
          .map((option) => compare(part, option, path))
          .sort((a, b) => a.length - b.length)[0] ?? [];
      const isRefined = newOptions && refinementsOf(now) > refinementsOf(old);
      return [
        ...new Set((parts ?? [old]).flatMap(closest)),
        ...(isRefined ? [`${subject} has a new refinement`] : []),
      ];
    }
    if (now.allOf && canonical(now) === canonical(old)) return [];
    if (now.allOf)
      return [
        ...now.allOf.flatMap((part) => compare(old, part, path)),
        ...compare(old, { ...now, allOf: undefined }, path),
      ];
    if (now.not) return [`${subject} no longer takes anything`];
    if (now.type && now.type !== old.type && !fitsAsNumber(old, now)) {
      return [`${subject} was ${String(old.type ?? 'anything')} and is now ${String(now.type)}`];
    }
    return [
      ...narrowed(old, now).map((how) => `${subject} ${how}`),
      ...(now.type === 'object' ? compareFields(old, now, path) : []),
      ...(now.type === 'array' ? compareItems(old, now, path) : []),
    ];
  }

  function compareFields(old: Schema, now: Schema, path: string): string[] {
    const [oldFields, newFields] = [old.properties ?? {}, now.properties ?? {}];
    const at = (field: string) => (path ? `${path}.${field}` : field);
    const gone = Object.keys(oldFields).filter(
      (field) => !Object.hasOwn(newFields, field) && !(oldFields[field] as Schema).removed,
    );
    const added = Object.keys(newFields).filter((field) => !Object.hasOwn(oldFields, field));
    const required = (now.required ?? []).filter((field) => !old.required?.includes(field));
    // Unless it says otherwise, an object drops what it does not know, so none of that is stored.
    const others = old.additionalProperties ?? false;
    return [
      ...required.map((field) => `${at(field)} is required, and stored events may lack it`),
      ...(renamings && gone.length > 0 && added.length > 0
        ? [
            `${gone.map(at).join(', ')} is gone and ${added.map(at).join(', ')} is new, which loses stored values if it is a renaming`,
          ]
        : []),
      ...Object.keys(oldFields).flatMap((field) =>
        compare(oldFields[field], newFields[field] ?? now.additionalProperties, at(field)),
      ),
      ...added.flatMap((field) => compare(others, newFields[field], at(field))),
      ...compare(others, now.additionalProperties, at('*')),
    ];
  }

  function compareItems(old: Schema, now: Schema, path: string): string[] {
    const itemOf = (list: Schema, index: number) =>
      list.prefixItems?.[index] ?? (list.items as Part) ?? !list.prefixItems;
    const places = Math.max(old.prefixItems?.length ?? 0, now.prefixItems?.length ?? 0);
    const longer = (now.prefixItems?.length ?? 0) > (old.prefixItems?.length ?? 0);
    return [
      ...(longer ? [`${path} has more fixed items`] : []),
      ...Array.from({ length: places + 1 }, (_, index) =>
        compare(itemOf(old, index), itemOf(now, index), `${path}[${index < places ? index : ''}]`),
      ).flat(),
    ];
  }

  return compare(before, after, '');
}

/** The limits on a value itself, not on its parts, that have become narrower. */
function narrowed(old: Schema, now: Schema): string[] {
  const [oldValues, newValues] = [valuesOf(old), valuesOf(now)];
  const lost =
    newValues && (oldValues?.filter((value) => !newValues.includes(value)) ?? ['every value']);
  const refined = refinementsOf(now) > refinementsOf(old) ? ['has a new refinement'] : [];
  const bound = (schema: Schema, keyword: string, sign: number) => {
    const value = schema[keyword];
    return typeof value === 'number' ? value * sign : -Infinity;
  };
  // `> 0` lets in no more than `>= 0` does, and `>= 1` no more than `> 0`.
  const oldBound = (keyword: string, sign: number) => {
    const exclusive = bound(old, keyword.replace(/^m(..imum)$/, 'exclusiveM$1'), sign);
    const inclusive = bound(old, keyword.replace('exclusiveM', 'm'), sign);
    const counts = !keyword.startsWith('exclusive') || inclusive > bound(now, keyword, sign);
    return Math.max(exclusive, counts ? inclusive : -Infinity);
  };
  // A list of values can be tried against the new limits.
  if (oldValues && !newValues && !now.format) {
    const refused = oldValues.filter((value) => !isWithin(value, now));
    return [...refused.map((value) => `no longer takes ${String(value)}`), ...refined];
  }
  const tighter = [
    ...LOWER.filter((keyword) => bound(now, keyword, 1) > oldBound(keyword, 1)),
    ...UPPER.filter((keyword) => bound(now, keyword, -1) > oldBound(keyword, -1)),
    ...EXACT.filter(
      (keyword) => keyword in now && canonical(now[keyword]) !== canonical(old[keyword]),
    ),
  ];
  return [
    ...(lost?.length ? [`no longer takes ${lost.map(String).join(', ')}`] : []),
    ...tighter.map((keyword) => `now has the ${keyword} ${JSON.stringify(now[keyword])}`),
    ...(now.pattern && now.flags !== old.flags ? ['has a pattern with other flags'] : []),
    ...refined,
  ];
}

function isWithin(value: unknown, schema: Schema): boolean {
  return z.fromJSONSchema(schema).safeParse(value).success;
}

function fitsAsNumber(old: Schema, now: Schema): boolean {
  if (old.type === 'integer') return now.type === 'number';
  return now.type === 'integer' && valuesOf(old)?.every(Number.isInteger) === true;
}

/** `after`, with the fields of `before` that it lacks, marked as removed: stored events still have them. */
export function withRemovedFields(before: Schema | undefined, after: Schema): Schema {
  if (before?.items && after.items) {
    return { ...after, items: withRemovedFields(before.items as Schema, after.items as Schema) };
  }
  if (!before?.properties || !after.properties) return after;
  const properties = { ...after.properties };
  for (const [name, field] of Object.entries(before.properties) as [string, Schema][]) {
    const kept = properties[name] as Schema | undefined;
    properties[name] = kept ? withRemovedFields(field, kept) : { ...field, removed: true };
  }
  return { ...after, properties };
}

function resolve(part: Part, root: Schema): Schema {
  if (typeof part !== 'object') return part === false ? { not: {} } : {};
  if (!part.$ref) return part;
  const { $ref, ...own } = part;
  const target = $ref === '#' ? root : root.$defs?.[$ref.replace('#/$defs/', '')];
  return { ...resolve(target, root), ...own };
}

/** The alternatives of a union, or of a list of types. */
function optionsOf(schema: Schema): Schema[] | undefined {
  const { anyOf, oneOf, type } = schema;
  if (Array.isArray(type)) return type.map((one: Schema['type']) => ({ ...schema, type: one }));
  return anyOf ?? oneOf;
}

function valuesOf(schema: Schema): unknown[] | undefined {
  return 'const' in schema ? [schema.const] : schema.enum;
}

function refinementsOf({ refinements }: Schema): number {
  return typeof refinements === 'number' ? refinements : 0;
}
