import { z } from 'zod';
import { changed, rewriting, withParts, type Rewrite, type Schema } from './rewrite.ts';

/**
 * A copy of the schema whose objects, at any depth, refuse unknown keys instead of dropping them.
 * An object that says what to do with them (`looseObject`, `catchall`) is left to do so.
 */
export const strict: Rewrite = rewriting((schema) => {
  const { def } = schema._zod;
  // Zod pools the keys that its sides know, but not those inside a field that both have.
  if (def.type === 'intersection' && !areDisjoint(def.left, def.right)) return schema;
  const copy = withParts(schema, strict);
  return def.type === 'object' ? changed(copy, { catchall: def.catchall ?? z.never() }) : copy;
});

function areDisjoint(left: Schema, right: Schema): boolean {
  if (!(left instanceof z.ZodObject && right instanceof z.ZodObject)) return false;
  return Object.keys(left.shape).every((key) => !(key in right.shape));
}
