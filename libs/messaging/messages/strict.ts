import { z } from 'zod';

type Schema = z.core.$ZodType;

const strictCopies = new WeakMap<Schema, Schema>();

/**
 * A copy of the schema whose objects, at any depth, refuse unknown keys instead of dropping them.
 * An object that says what to do with them (`looseObject`, `catchall`) is left to do so.
 */
export function strict<S extends Schema>(schema: S): S {
  let copy = strictCopies.get(schema);
  if (!copy) strictCopies.set(schema, (copy = tighten(schema as Schema as z.core.$ZodTypes)));
  return copy as S;
}

function tighten(schema: z.core.$ZodTypes): Schema {
  const { def } = schema._zod;
  const changed = (changes: object): Schema =>
    z.core.clone(schema, z.core.util.mergeDefs(def, changes) as never);
  switch (def.type) {
    case 'object':
      return changed({ shape: strictShape(def.shape), catchall: def.catchall ?? z.never() });
    case 'array':
      return changed({ element: strict(def.element) });
    case 'tuple':
      return changed({ items: def.items.map(strict), rest: def.rest && strict(def.rest) });
    case 'record':
      return changed({ valueType: strict(def.valueType) });
    case 'union':
      return changed({ options: def.options.map(strict) });
    case 'intersection':
      // Zod pools the keys that its sides know, but not those inside a field that both have.
      if (!areDisjoint(def.left, def.right)) return schema;
      return changed({ left: strict(def.left), right: strict(def.right) });
    case 'pipe':
      return changed({ in: strict(def.in) });
    case 'lazy':
      return z.lazy(() => strict(def.getter())).check(...((def.checks ?? []) as never[]));
    default:
      return 'innerType' in def ? changed({ innerType: strict(def.innerType) }) : schema;
  }
}

function areDisjoint(left: Schema, right: Schema): boolean {
  if (!(left instanceof z.ZodObject && right instanceof z.ZodObject)) return false;
  return Object.keys(left.shape).every((key) => !(key in right.shape));
}

// Getters, because a recursive schema holds itself.
function strictShape(shape: z.core.$ZodShape): z.core.$ZodShape {
  const tightened = {};
  for (const [key, field] of Object.entries(shape)) {
    Object.defineProperty(tightened, key, { enumerable: true, get: () => strict(field) });
  }
  return tightened;
}
