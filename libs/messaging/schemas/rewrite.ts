import { z } from 'zod';

export type Schema = z.core.$ZodType;

/** Gives a changed copy of a schema. */
export type Rewrite = <S extends Schema>(schema: S) => S;

/** Remembers each schema's copy, which also lets the copy of a recursive schema hold itself. */
export function rewriting(change: (schema: z.core.$ZodTypes) => Schema): Rewrite {
  const copies = new WeakMap<Schema, Schema>();
  return <S extends Schema>(schema: S) => {
    let copy = copies.get(schema);
    if (!copy) copies.set(schema, (copy = change(schema as Schema as z.core.$ZodTypes)));
    return copy as S;
  };
}

/** A copy of a schema with other entries in its definition. */
export function changed(schema: Schema, changes: object): Schema {
  return z.core.clone(schema, z.core.util.mergeDefs(schema._zod.def, changes) as never);
}

/** A copy of a schema in which the schemas of its input's parts are rewritten. */
export function withParts(schema: z.core.$ZodTypes, rewrite: Rewrite): Schema {
  const { def } = schema._zod;
  switch (def.type) {
    case 'object': {
      const shape = {};
      // Getters, because a recursive schema holds itself.
      for (const [key, field] of Object.entries(def.shape)) {
        Object.defineProperty(shape, key, { enumerable: true, get: () => rewrite(field) });
      }
      return changed(schema, { shape });
    }
    case 'array':
      return changed(schema, { element: rewrite(def.element) });
    case 'tuple':
      return changed(schema, {
        items: def.items.map(rewrite),
        rest: def.rest && rewrite(def.rest),
      });
    case 'record':
      return changed(schema, { valueType: rewrite(def.valueType) });
    case 'union':
      return changed(schema, { options: def.options.map(rewrite) });
    case 'intersection':
      return changed(schema, { left: rewrite(def.left), right: rewrite(def.right) });
    case 'pipe':
      return changed(schema, { in: rewrite(def.in) });
    case 'lazy':
      return z.lazy(() => rewrite(def.getter())).check(...((def.checks ?? []) as never[]));
    default:
      return 'innerType' in def ? changed(schema, { innerType: rewrite(def.innerType) }) : schema;
  }
}

/** Whether a schema, or any inside it, passes a test. A lazy one may hold anything, so it does. */
export function hasPart(
  schema: Schema,
  test: (part: z.core.$ZodTypes) => boolean,
  seen: Set<Schema> = new Set(),
): boolean {
  if (seen.has(schema)) return false;
  seen.add(schema);
  const { def } = schema._zod;
  if (def.type === 'lazy' || test(schema as z.core.$ZodTypes)) return true;
  const { shape = {} } = def as Partial<z.core.$ZodObjectDef>;
  const parts: unknown[] = [...Object.values<unknown>({ ...def }).flat(), ...Object.values(shape)];
  return parts.some((part) => part instanceof z.core.$ZodType && hasPart(part, test, seen));
}
