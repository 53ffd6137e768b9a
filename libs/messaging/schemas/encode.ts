import { z } from 'zod';
import { hasPart, rewriting, withParts, type Rewrite } from './rewrite.ts';

const twoWay = new WeakMap<z.ZodType, boolean>();

// Parsing with these would change a payload, or fill in what it lacks.
const DIRECTED = new Set(['pipe', 'transform', 'catch', 'default', 'prefault']);

/**
 * Checks a payload against its schema, and gives the form in which it is stored and sent. With no
 * codec in the schema that is what parsing gives, and zod parses several times faster.
 */
export function encode(schema: z.ZodType, payload: unknown): z.ZodSafeParseResult<unknown> {
  let differs = twoWay.get(schema);
  if (differs === undefined) {
    twoWay.set(schema, (differs = hasPart(schema, (part) => DIRECTED.has(part._zod.def.type))));
  }
  return differs ? schema.safeEncode(payload) : schema.safeParse(payload);
}

function isCoerced({ _zod: { def } }: z.core.$ZodTypes): boolean {
  return (def.type === 'date' || def.type === 'bigint') && def.coerce === true;
}

/** A schema whose `z.coerce.date()` and `z.coerce.bigint()` encode as the text that they read. */
export const coercedAsText: Rewrite = rewriting((schema) => {
  if (!hasPart(schema, isCoerced)) return schema;
  if (!isCoerced(schema)) return withParts(schema, coercedAsText);
  return z.codec(z.string(), schema as z.core.$ZodType, {
    decode: (text) => text,
    encode: (value) => (value instanceof Date ? value.toISOString() : String(value)),
  });
});

const isCodec = (schema: unknown) => schema instanceof z.ZodCodec;

/** A schema of what this one's values are once parsed and encoded: defaults are filled in, and pipes have run. */
export const asSent: Rewrite = rewriting((schema) => {
  const { def } = schema._zod;
  if (def.type === 'default' || def.type === 'prefault' || def.type === 'catch')
    return asSent(def.innerType);
  return def.type === 'pipe' && !isCodec(schema) ? asSent(def.out) : withParts(schema, asSent);
});

/** A schema whose codecs also take a value that is decoded already. The encoded side comes first. */
export const eitherSide: Rewrite = rewriting((schema) => {
  if (!hasPart(schema, isCodec)) return schema;
  if (!isCodec(schema)) return withParts(schema, eitherSide);
  const encoded = (value: unknown) =>
    schema.safeParse(value).success ? value : (schema.safeEncode(value).data ?? value);
  return z.preprocess(encoded, schema);
});
