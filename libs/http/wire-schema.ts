import { canonical } from '#messaging/internal';
import { z } from 'zod';

/** A JSON Schema, with the keywords that are looked into. */
export interface JsonSchema {
  $ref?: string;
  type?: string | string[];
  description?: string;
  properties?: Record<string, JsonSchema>;
  required?: string[];
  items?: JsonSchema;
  anyOf?: JsonSchema[];
  oneOf?: JsonSchema[];
  allOf?: JsonSchema[];
  [keyword: string]: unknown;
}

/** A top-level field of a payload. */
export interface Field {
  readonly name: string;
  readonly schema: JsonSchema;
  readonly required: boolean;
}

type Direction = 'request' | 'answer';

const INT_32 = 2 ** 31;
const DAY_MS = 86_400_000;

/** The key in `definitions` that a reference points to. */
export const keyOf = (reference: string): string =>
  reference.slice('#/$defs/'.length).replaceAll('~1', '/').replaceAll('~0', '~');

/** The JSON Schema of a zod schema's values as they travel. For a codec, that is its input both ways. */
export class WireSchema {
  readonly root: JsonSchema;
  /** The parts that have an id or hold themselves. */
  readonly definitions: Record<string, JsonSchema>;

  constructor(schema: z.ZodType, direction: Direction) {
    // Inside an object, so that a schema which holds itself is one of the definitions too.
    const { properties, $defs = {} } = z.toJSONSchema(z.object({ root: schema }), {
      io: 'input',
      unrepresentable: 'any',
      override: ({ zodSchema, jsonSchema }) =>
        refine(jsonSchema as JsonSchema, zodSchema, direction),
    });
    this.root = properties?.root as JsonSchema;
    this.definitions = $defs as Record<string, JsonSchema>;
    this.#openIntersections([this.root, this.definitions]);
  }

  // No value could fit two objects that each forbid the other's fields.
  #openIntersections(part: unknown): void {
    if (typeof part !== 'object' || part === null) return;
    for (const inner of Object.values(part)) this.#openIntersections(inner);
    const schema = part as JsonSchema;
    if (Array.isArray(schema.allOf)) schema.allOf = schema.allOf.map((one) => this.#opened(one));
  }

  #opened(schema: JsonSchema): JsonSchema {
    if (schema.$ref) {
      // A definition of its own, since it may hold the intersection.
      const key = `${keyOf(schema.$ref)}Open`;
      this.definitions[key] ??= this.#opened(this.resolve(schema));
      return { ...schema, $ref: `${schema.$ref}Open` };
    }
    const copy = { ...schema };
    if (copy.additionalProperties === false) delete copy.additionalProperties;
    for (const keyword of ['anyOf', 'oneOf'] as const) {
      copy[keyword] &&= copy[keyword].map((option) => this.#opened(option));
    }
    return copy;
  }

  /** What a reference stands for. Any other schema stands for itself. */
  resolve(schema: JsonSchema): JsonSchema {
    return schema.$ref ? this.resolve(this.definitions[keyOf(schema.$ref)] ?? {}) : schema;
  }

  /** The fields of an object, or of all the objects in a union or an intersection. */
  fields(schema: JsonSchema = this.root): Field[] {
    const { properties = {}, required = [], anyOf, oneOf, allOf = [] } = this.resolve(schema);
    const options = (anyOf ?? oneOf ?? []).map((option) => this.fields(option));
    const names = new Set(options.flat().map(({ name }) => name));
    return [
      ...Object.entries(properties).map(([name, of]) => ({
        name,
        schema: of,
        required: required.includes(name),
      })),
      ...allOf.flatMap((part) => this.fields(part)),
      ...[...names].map((name) => {
        const found = options.flat().filter((field) => field.name === name);
        const kinds = [
          ...new Map(found.map((one) => [JSON.stringify(one.schema), one.schema])).values(),
        ];
        return {
          name,
          schema: kinds.length > 1 ? { anyOf: kinds } : (kinds[0] as JsonSchema),
          required: found.filter((field) => field.required).length === options.length,
        };
      }),
    ];
  }

  /** The schema with these top-level fields left out. */
  without(names: readonly string[], schema: JsonSchema = this.root): JsonSchema {
    if (!this.fields(schema).some(({ name }) => names.includes(name))) return schema;
    const copy = { ...this.resolve(schema) };
    for (const keyword of ['anyOf', 'oneOf', 'allOf'] as const) {
      copy[keyword] &&= copy[keyword].map((part) => this.without(names, part));
    }
    // The field that told the options apart may be among those left out.
    if (copy.oneOf) [copy.anyOf, copy.oneOf] = [copy.oneOf, undefined];
    copy.properties &&= Object.fromEntries(
      Object.entries(copy.properties).filter(([name]) => !names.includes(name)),
    );
    copy.required &&= copy.required.filter((name) => !names.includes(name));
    return copy;
  }
}

function isGenerated(read: () => unknown): boolean {
  const [first, second] = [read(), read()];
  const ms =
    typeof first === 'string' ? Date.parse(first) : first instanceof Date ? first.getTime() : first;
  const isNow = typeof ms === 'number' && Math.abs(ms - Date.now()) < DAY_MS;
  return isNow || canonical(first) !== canonical(second);
}

function refine(json: JsonSchema, { _zod: { def } }: z.core.$ZodTypes, direction: Direction): void {
  // Without a format, generators choose 32 bits.
  if (def.type === 'number' && !('const' in json)) {
    const lowest = Number(json.minimum ?? json.exclusiveMinimum);
    const highest = Number(json.maximum ?? json.exclusiveMaximum);
    const whole = lowest >= -INT_32 && highest < INT_32 ? 'int32' : 'int64';
    json.format = json.type === 'integer' ? whole : 'double';
  }
  // One that is made anew each time, such as an id or the present, is no constant.
  if (def.type === 'default' && isGenerated(() => def.defaultValue)) delete json.default;
  if (def.type === 'date') Object.assign(json, { type: 'string', format: 'date-time' });
  if (def.type === 'bigint') Object.assign(json, { type: 'string', pattern: '^-?\\d+$' });
  if (def.type !== 'object' || !json.properties) return;
  if (direction === 'request') json.additionalProperties ??= def.catchall ? undefined : false;
  // An answer has had its defaults filled in.
  else
    json.required = Object.keys(def.shape).filter(
      (name) => def.shape[name]?._zod.optout !== 'optional',
    );
}
