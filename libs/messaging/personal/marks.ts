import { z } from 'zod';
import { FrameworkError } from '../errors/framework-error.ts';
import { checkOptions } from '../options.ts';
import { changed, type Schema } from '../schemas/rewrite.ts';

/** The keys and indexes that lead to a value. */
export type Path = readonly (string | number)[];

/** One personal value in a payload. */
export interface PersonalField {
  readonly path: Path;
  readonly value: unknown;
  /** Where the id of its subject is, and that id. */
  readonly subjectPath: Path;
  readonly subject: unknown;
}

/** A function that makes its schema anew at each level would otherwise be walked for ever. */
const MOST_PARTS = 10_000;

const marked = new WeakMap<Schema, boolean>();

/**
 * Marks a field as personal data, which is stored encrypted and reads as null once it is erased.
 * `subject` is the field that says whose it is, in the same object or in the nearest one around it.
 */
export function personal<Inner extends z.ZodType>(
  schema: Inner,
  options: { readonly subject: string },
): z.ZodNullable<Inner> {
  checkOptions('A personal field', options, ['subject']);
  const { subject } = { ...options };
  if (typeof subject !== 'string' || subject === '') {
    const message =
      'A personal field needs a `subject`: the name of the field that says whose it is.';
    throw new FrameworkError('invalid-definition', message);
  }
  // The mark is kept in the schema's definition, which Zod carries over to every copy of the
  // schema.
  return changed(schema.nullable(), { personalOf: subject }) as z.ZodNullable<Inner>;
}

/** The name of a marked field's subject field. */
export function markOf(schema: Schema): string | undefined {
  return (schema._zod.def as { personalOf?: string }).personalOf;
}

/** Whether a schema has a marked field at any depth. */
export function hasPersonalData(schema: Schema): boolean {
  let known = marked.get(schema);
  if (known !== undefined) return known;
  const all = new Set([schema]);
  try {
    for (const one of all)
      if (all.size < MOST_PARTS) for (const part of partsOf(one)) all.add(part);
  } catch {
    // A lazy part names a schema that has yet to be defined. It is asked again when it is used.
    return false;
  }
  marked.set(schema, (known = [...all].some(markOf)));
  return known;
}

/** Throws for a mark that could not be kept, such as one with no subject field. */
export function checkMarks(owner: string, schema: Schema): void {
  function refuse(fault: string): never {
    throw new FrameworkError('invalid-definition', `${owner} ${fault}`);
  }
  const check = (
    part: Schema,
    name: string,
    around: readonly z.core.$ZodShape[],
    above: Schema[],
  ) => {
    if (above.includes(part) || !hasPersonalData(part)) return;
    const subject = markOf(part);
    if (subject !== undefined) {
      if (partsOf(part).some(hasPersonalData))
        refuse(
          `has a personal field inside ${name}, which is one itself. Mark its fields one by one.`,
        );
      const field = around.findLast((shape) => Object.hasOwn(shape, subject))?.[subject];
      if (field && !hasPersonalData(field)) return;
      const fault = field
        ? 'is personal itself, and so could not be read'
        : 'is no field beside or around it';
      refuse(`marks ${name} as personal data of ${subject}, which ${fault}.`);
    }
    const { def } = (part as z.core.$ZodTypes)._zod;
    if (
      def.type === 'map' ||
      def.type === 'set' ||
      (def.type === 'record' && hasPersonalData(def.keyType))
    ) {
      refuse(`has personal data in the keys of ${name}, or in a map or a set. Use a list.`);
    }
    if (def.type === 'pipe' && 'reverseTransform' in def && !hasPersonalData(def.in))
      refuse(`marks ${name} only as it is decoded. Mark the side of the codec that is stored.`);
    const shape = def.type === 'object' ? def.shape : undefined;
    for (const inner of partsOf(part)) {
      const key = shape && Object.keys(shape).find((one) => shape[one] === inner);
      check(inner, key ?? name, shape ? [...around, shape] : around, [...above, part]);
    }
  };
  check(schema, 'its payload', [], []);
}

/** The marked fields that have a value, in a payload or in its JSON. */
export function personalFieldsOf(schema: Schema, payload: unknown): PersonalField[] {
  const found: PersonalField[] = [];
  type Around = readonly (readonly [shape: z.core.$ZodShape, object: Fields, path: Path])[];

  function walk(part: Schema, value: unknown, path: Path, around: Around): void {
    if (value === null || value === undefined || !hasPersonalData(part)) return;
    const name = markOf(part);
    if (name !== undefined) {
      const [, holder, at = []] = around.findLast(([shape]) => Object.hasOwn(shape, name)) ?? [];
      found.push({ path, value, subjectPath: [...at, name], subject: holder?.[name] });
      return;
    }
    const { def } = (part as z.core.$ZodTypes)._zod;
    const inside =
      def.type === 'object' ? [...around, [def.shape, value as Fields, path] as const] : around;
    if (!/^(object|record|array|tuple)$/.test(def.type)) {
      const all = partsOf(part);
      // A field may be personal in one option only. If the value fits none, all count.
      const fitting =
        def.type === 'union' &&
        (all.find((one) => z.safeParse(one, value).success) ??
          all.find((one) => fitsDecoded(one, value)));
      const start = found.length;
      for (const inner of fitting ? [fitting] : all) walk(inner, value, path, around);
      // Two options, or both ends of a pipe, may have marked the same field.
      if (all.length > 1)
        found.push(
          ...new Map(found.splice(start).map((one) => [JSON.stringify(one.path), one])).values(),
        );
    } else if (typeof value === 'object') {
      for (const [key, item] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
        const inner = partAt(def, key);
        if (inner) walk(inner, item, [...path, key], inside);
      }
    }
  }

  walk(schema, payload, [], []);
  return found;
}

/** A copy of a payload with these fields null. Only what leads to them is copied. */
export function withoutFields<Payload>(
  payload: Payload,
  fields: readonly { readonly path: Path }[],
): Payload {
  const copies = new Set<unknown>();
  const own = (value: unknown): Fields => {
    const copy = copies.has(value)
      ? value
      : Array.isArray(value)
        ? [...(value as unknown[])]
        : { ...(value as object) };
    copies.add(copy);
    return copy as Fields;
  };
  const root: Fields = { payload };
  for (const { path } of fields) {
    let [holder, key]: [Fields, string | number] = [root, 'payload'];
    for (const next of path) [holder, key] = [(holder[key] = own(holder[key])), next];
    holder[key] = null;
  }
  return root.payload as Payload;
}

type Fields = Record<string | number, unknown>;
type Definition = z.core.$ZodTypes['_zod']['def'];

function fitsDecoded(schema: Schema, value: unknown): boolean {
  try {
    return z.safeEncode(schema, value).success;
  } catch {
    // It has a transform, which goes one way only.
    return false;
  }
}

function partAt(def: Definition, key: string | number): Schema | null | undefined {
  if (def.type === 'object') return Object.hasOwn(def.shape, key) ? def.shape[key] : def.catchall;
  if (def.type === 'tuple') return def.items[Number(key)] ?? def.rest;
  return def.type === 'array' ? def.element : def.type === 'record' ? def.valueType : undefined;
}

function partsOf(schema: Schema): Schema[] {
  const { _zod: internals } = schema as z.core.$ZodTypes;
  if (internals.def.type === 'lazy') return [(internals as z.core.$ZodLazyInternals).innerType];
  const def = internals.def as Definition & Partial<Pick<z.core.$ZodObjectDef, 'shape'>>;
  const names = [
    'innerType',
    'element',
    'items',
    'rest',
    'keyType',
    'valueType',
    'options',
    'left',
    'right',
    'in',
    'out',
    'catchall',
  ];
  const parts = [
    ...Object.values(def.shape ?? {}),
    ...names.flatMap((name) => (def as unknown as Fields)[name]),
  ];
  return parts.filter((part) => part instanceof z.core.$ZodType);
}
