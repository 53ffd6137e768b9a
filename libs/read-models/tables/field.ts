import type { z } from 'zod';

/** The schema of a row: an object, whose fields become columns. */
export type RowSchema<Row = object> = z.ZodType<Row> & { readonly shape: z.ZodRawShape };

/** What sort of value a field holds once it is encoded. `json` is any other, or several. */
export type Kind =
  | 'boolean'
  | 'integer'
  | 'number'
  | 'bigint'
  | 'digits'
  | 'text'
  | 'uuid'
  | 'date'
  | 'time'
  | 'datetime'
  | 'Date'
  | 'json';

/** One field of a row, as far as a column for it goes. */
export interface Field {
  readonly name: string;
  /** A field `openedAt` is the column `opened_at`. */
  readonly column: string;
  /** Of its elements, if it is an array. */
  readonly kind: Kind;
  readonly isArray: boolean;
  readonly nullable: boolean;
  readonly optional: boolean;
  /** Its schema without `optional`, `nullable`, `default` and the like. */
  readonly core: z.ZodType;
}

const WRAPPERS = /^(optional|nullable|default|prefault|readonly|catch|nonoptional)$/;
const FORMATS: Record<string, Kind> = {
  uuid: 'uuid',
  guid: 'uuid',
  date: 'date',
  time: 'time',
  datetime: 'datetime',
};

export function snakeCase(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

export function fieldsOf({ shape }: RowSchema): Field[] {
  return Object.entries(shape as Record<string, z.ZodType>).map(([name, schema]) => {
    const core = coreOf(schema);
    const element = core.type === 'array' ? (core as z.ZodArray<z.ZodType>).element : undefined;
    const isArray = !!element && kindOf(element) !== 'json' && !accepts(element, null);
    return {
      name,
      column: snakeCase(name),
      kind: kindOf(element && isArray ? element : core),
      isArray,
      nullable: accepts(schema, null),
      optional: accepts(schema, undefined) && !/^(default|prefault)$/.test(schema.type),
      core,
    };
  });
}

/** The schema of a field's encoded values: its own, or the input side of its codec. */
export function encodedOf(schema: z.ZodType): z.ZodType {
  const core = coreOf(schema);
  return core.type === 'pipe' ? encodedOf((core as z.ZodPipe<z.ZodType>).in) : core;
}

function coreOf(schema: z.ZodType): z.ZodType {
  return WRAPPERS.test(schema.type)
    ? coreOf((schema as z.ZodOptional<z.ZodType>).unwrap())
    : schema;
}

function accepts(schema: z.ZodType, value: unknown): boolean {
  try {
    return schema.safeParse(value).success;
  } catch {
    // A function given to z.preprocess may not expect it.
    return false;
  }
}

function kindOf(schema: z.ZodType): Kind {
  const encoded = encodedOf(schema);
  const format = (encoded as z.ZodString).format ?? '';
  switch (encoded.type) {
    case 'boolean':
    case 'bigint':
      return encoded.type;
    case 'date':
      return 'Date';
    case 'number':
      return format.includes('int') ? 'integer' : 'number';
    case 'string': {
      const { out } = coreOf(schema) as Partial<z.ZodPipe<z.ZodType, z.ZodType>>;
      const isDecimal = encoded.meta()?.format === 'decimal';
      return out?.type === 'bigint' || isDecimal ? 'digits' : (FORMATS[format] ?? 'text');
    }
    case 'template_literal':
      return 'text';
    case 'enum':
    case 'literal':
      return kindOfAll([...(encoded._zod.values ?? [])]);
    default:
      return 'json';
  }
}

function kindOfAll(values: readonly unknown[]): Kind {
  if (values.every((value) => typeof value === 'string')) return 'text';
  if (values.every((value) => typeof value === 'boolean')) return 'boolean';
  return values.every(Number.isSafeInteger) ? 'integer' : 'json';
}
