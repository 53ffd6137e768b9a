import { z } from 'zod';

/** What stands in for a secret. */
export const HIDDEN = '[hidden]';

/**
 * The key under which settings list those of an app's own that may be shown. A symbol survives
 * `{ ...settings }`, and if it is lost all the same, more is hidden rather than less.
 */
export const SHOWN_EXTRAS = Symbol('shown extras');

/** Whether the schema, or one that it wraps, has `.meta({ secret: true })`. */
export function isSecret(schema: z.core.$ZodType): boolean {
  if (z.globalRegistry.get(schema)?.secret === true) return true;
  return Object.values(schema._zod.def)
    .flatMap((part: unknown) => part)
    .some((part) => part instanceof z.core.$ZodType && isSecret(part));
}
