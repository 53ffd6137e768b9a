import { Converter } from '#conversion';
import { encode, inputErrorsOf, invalidInput } from '#messaging/internal';
import { sql, type RawBuilder } from 'kysely';
import type { z } from 'zod';
import { columnTypes } from './column-types.ts';
import { readExactly, writeExactly } from './exact-values.ts';
import { fieldsOf, type Field, type RowSchema } from './field.ts';

/** Values by the name of their field or column. */
export type Values = Record<string, unknown>;

/** How the rows of a projection lie in the columns of a table. */
export interface Layout {
  readonly fields: readonly Field[];
  /** Those that are written, besides `position`. */
  readonly columns: readonly string[];
  /** What is selected for `rowOf`. */
  readonly selection: readonly RawBuilder<unknown>[];
  /** A row's columns, as JSON. Throws if the row does not fit its schema. */
  recordOf(row: object): Values;
  rowOf(selected: Values): object;
}

/** The column of a derived table for the values that their own columns would change. */
export const EXACT = 'myelin_exact';

// Rows only ever pass between JSON and their schema, whatever formats a service adds.
const converter = new Converter();

/** The layout of a table that is derived from its row schema. */
export function derivedLayout(schema: RowSchema, key: string): Layout {
  // A key is compared with tags, so it is text whatever its format.
  const fields = fieldsOf(schema).map((field): Field =>
    field.name === key ? { ...field, kind: 'text' } : field,
  );
  const selection = fields.map(({ column, kind, isArray }) => {
    const cast = columnTypes[kind].parse ? (isArray ? '::text[]' : '::text') : '';
    return sql`${sql.id(column)}${sql.raw(cast)} as ${sql.id(column)}`;
  });
  return {
    fields,
    columns: [...fields.map(({ column }) => column), EXACT],
    selection: [...selection, sql.id(EXACT)],
    recordOf(row) {
      const values = encoded(schema, row) as Values;
      const record: Values = {};
      let exact: Values | undefined;
      for (const field of fields) {
        const value = values[field.name];
        record[field.column] = toColumn(field, value);
        if (!isKept(field, value)) (exact ??= {})[field.name] = value;
      }
      record[EXACT] = exact && writeExactly(exact);
      return record;
    },
    rowOf(selected) {
      const exact = selected[EXACT] === null ? undefined : readExactly(selected[EXACT] as string);
      const values: Values = {};
      for (const field of fields) {
        const { name, column } = field;
        const isExact = exact !== undefined && Object.hasOwn(exact, name);
        const value = isExact ? exact[name] : fromColumn(field, selected[column]);
        if (value !== undefined) values[name] = value;
      }
      return converter.convert(values, 'json', 'payload', schema);
    },
  };
}

/** A value in the form in which it is stored, before any column has a say. */
export function encoded(schema: z.ZodType, value: unknown): unknown {
  const outcome = encode(schema, value);
  if (outcome.success) return outcome.data;
  throw invalidInput(inputErrorsOf(outcome.error), 'The row', 'conversion-failed');
}

/** What a derived table's column holds for an encoded value, as JSON. */
export function toColumn({ kind, isArray }: Field, value: unknown): unknown {
  if (value === undefined || value === null) return null;
  const { write } = columnTypes[kind];
  return isArray ? (value as never[]).map((one) => write(one)) : write(value as never);
}

function isKept({ kind, isArray, nullable }: Field, value: unknown): boolean {
  // SQL has one null. It stands for null where the field takes that, and otherwise for absence.
  if (value === undefined || value === null) return nullable === (value === null);
  const { keeps } = columnTypes[kind];
  return isArray ? (value as never[]).every(keeps) : keeps(value as never);
}

function fromColumn({ kind, isArray, nullable }: Field, value: unknown): unknown {
  if (value === null) return nullable ? null : undefined;
  const { parse, convert = parse } = columnTypes[kind];
  if (!convert) return value;
  return isArray ? (value as never[]).map((one) => convert(one)) : convert(value as never);
}

const TIMES = `'{date,date[],timestamp,timestamp[],timestamptz,timestamptz[]}'::regtype[]`;
const MAY_BE_TIME = ['text', 'date', 'datetime'];

/** The layout of a table that a service's own migration has made, with types of its choosing. */
export function ownLayout(schema: RowSchema): Layout {
  const fields = fieldsOf(schema);
  // The driver would read a date or a timestamp in this process's time zone, so those come as text too.
  const times = fields.flatMap(({ column, kind }, at) =>
    MAY_BE_TIME.includes(kind)
      ? sql`case when pg_typeof(${sql.id(column)}) = any (${sql.raw(TIMES)})
              then to_json(${sql.id(column)}) end as ${sql.id(`time ${at}`)}`
      : [],
  );
  return {
    fields,
    columns: fields.map(({ column }) => column),
    selection: [...fields.map(({ column }) => sql.id(column)), ...times],
    recordOf(row) {
      const json = converter.convert(row, 'payload', 'json', schema) as Values;
      return Object.fromEntries(fields.map(({ name, column }) => [column, json[name]]));
    },
    rowOf(selected) {
      const json: Values = {};
      fields.forEach((field, at) => {
        const time = selected[`time ${at}`];
        const value = time ?? selected[field.column];
        const read = (one: unknown) => (time ? fromTime(field, one) : fromOwnColumn(field, one));
        if (value === null && !field.nullable) return;
        json[field.name] = field.isArray && Array.isArray(value) ? value.map(read) : read(value);
      });
      return converter.convert(json, 'json', 'payload', schema);
    },
  };
}

function fromTime({ kind }: Field, value: unknown): unknown {
  if (kind === 'date' || typeof value !== 'string') return value;
  const lacksZone = /T[\d:.]+$/.test(value);
  return new Date(lacksZone ? `${value}Z` : value).toISOString();
}

// The driver gives a numeric as text, and a bigint as a number for as long as that is exact.
function fromOwnColumn({ kind }: Field, value: unknown): unknown {
  if (value instanceof Date) return value.toISOString();
  if (kind === 'integer' || kind === 'number') return typeof value === 'string' ? +value : value;
  return kind !== 'json' && typeof value === 'number' ? String(value) : value;
}
