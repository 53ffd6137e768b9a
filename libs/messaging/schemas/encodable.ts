import type { z } from 'zod';
import { FrameworkError } from '../errors/framework-error.ts';
import type { Schema } from './rewrite.ts';

/**
 * What a schema has to be able to do.
 * - `json`: write its values as JSON, and read them back.
 * - `encoding`: run backwards, whatever that gives.
 * - `reading`: be satisfied by some JSON.
 */
export type Use = 'json' | 'encoding' | 'reading';

const ONE_WAY = 'goes only one way. Use z.codec, which goes both';
const notJson = (what: string, remedy = 'Describe it with z.codec') =>
  `is ${what}, which JSON cannot hold. ${remedy}`;

const NOT_JSON: Partial<Record<z.core.$ZodTypeDef['type'], string>> = {
  date: notJson('a Date', 'Use codecs.date'),
  bigint: notJson('a bigint', 'Use codecs.bigint'),
  map: notJson('a Map', 'Use z.record, or z.codec'),
  set: notJson('a Set', 'Use z.array, or z.codec'),
  file: notJson('a File'),
  nan: notJson('NaN'),
  symbol: notJson('a symbol'),
  function: notJson('a function'),
};

/** Throws, and names the field, if a schema is bound to fail at this use. `subject` begins a sentence. */
export function checkEncodable(subject: string, root: z.ZodType, rootUse: Use): void {
  const seen = { json: new Set(), encoding: new Set(), reading: new Set() };
  function check(schema: Schema, path: readonly string[], use: Use): void {
    // A lazy schema that makes itself anew at each level has no end.
    if (seen[use].has(schema) || path.length > 8) return;
    seen[use].add(schema);
    const fault = faultOf(schema as z.core.$ZodTypes, use);
    if (fault) {
      const place = path.length > 0 ? `The field ${path.join('.')}` : 'It';
      const message = `${subject} cannot be kept or sent as JSON. ${place} ${fault}.`;
      throw new FrameworkError('invalid-definition', message);
    }
    const { def } = (schema as z.core.$ZodTypes)._zod;
    const same = (part: Schema) => check(part, path, use);
    const inner = (key: string, part: Schema) => check(part, [...path, key], use);
    if (def.type === 'object')
      for (const [key, field] of Object.entries(def.shape)) inner(key, field);
    else if (def.type === 'tuple') def.items.forEach((item, at) => inner(String(at), item));
    else if (def.type === 'intersection') [def.left, def.right].forEach(same);
    else if (def.type === 'pipe') {
      same(def.in);
      if (use !== 'reading') check(def.out, path, 'encoding');
    }
    // A sender can leave out, or do without, what the rest describe.
    else if (use === 'reading') return;
    else if (def.type === 'array') inner('0', def.element);
    else if (def.type === 'record') inner('*', def.valueType);
    else if (def.type === 'union') def.options.forEach(same);
    else if (def.type === 'lazy') same(def.getter());
    else if ('innerType' in def) same(def.innerType);
  }
  check(root, [], rootUse);
}

function faultOf({ _zod: { def } }: z.core.$ZodTypes, use: Use): string | undefined {
  const isCoerced = (one: object) => 'coerce' in one && one.coerce === true;
  if (use !== 'reading') {
    if (def.type === 'transform') return `has a transform, which ${ONE_WAY}`;
    if (def.type === 'pipe' && !('reverseTransform' in def)) {
      const [from, to] = [def.in._zod.def, def.out._zod.def];
      if (from.type === 'string' && to.type !== 'string' && isCoerced(to)) {
        return `is piped into a ${to.type}, which ${ONE_WAY}`;
      }
    }
  }
  return use === 'encoding' || isCoerced(def) ? undefined : NOT_JSON[def.type];
}
