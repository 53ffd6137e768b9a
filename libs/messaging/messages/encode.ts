import { z } from 'zod';

const twoWay = new WeakMap<z.ZodType, boolean>();

/**
 * Checks a payload against its schema, and gives the form in which it is stored and sent. With no
 * codec in the schema that is what parsing gives, and zod parses several times faster.
 */
export function encode(schema: z.ZodType, payload: unknown): z.ZodSafeParseResult<unknown> {
  let differs = twoWay.get(schema);
  if (differs === undefined) twoWay.set(schema, (differs = differsByDirection(schema)));
  return differs ? schema.safeEncode(payload) : schema.safeParse(payload);
}

// Parsing with these would change a payload, or fill in what it lacks.
const DIRECTED = new Set(['pipe', 'transform', 'catch', 'default', 'prefault', 'lazy']);

function differsByDirection(schema: z.core.$ZodType, seen = new Set<unknown>()): boolean {
  if (seen.has(schema)) return false;
  seen.add(schema);
  const { def } = schema._zod;
  if (DIRECTED.has(def.type)) return true;
  const { shape = {} } = def as Partial<z.core.$ZodObjectDef>;
  const parts: unknown[] = [...Object.values<unknown>({ ...def }).flat(), ...Object.values(shape)];
  return parts.some((part) => part instanceof z.core.$ZodType && differsByDirection(part, seen));
}
