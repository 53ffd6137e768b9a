import type { Execute } from '#database/internal';
import { columnsOf, indexesOf, kindOf, type FoundColumn } from './catalog.ts';
import { encodedOf, type Field, type Kind } from './field.ts';
import type { ProjectionTable } from './projection-table.ts';

const WHOLE = /^(smallint|integer|bigint)$/;
const NUMBER = /^(smallint|integer|bigint|numeric|real|double precision)$/;
const TIME = /^(date|time)/;

/** The types that can never give back a value of some kind. Any other may, as a service's own enum does. */
const UNFIT: Record<Kind, readonly RegExp[]> = {
  boolean: [/^(?!boolean)/],
  integer: [/^(boolean|uuid|interval|bytea)$/, TIME],
  number: [/^(boolean|uuid|interval|bytea)$/, TIME],
  text: [/^(boolean|interval|bytea)$/],
  digits: [/^(boolean|uuid|interval|bytea|real|double precision)$/, TIME],
  uuid: [/^(boolean|interval|bytea)$/, NUMBER, TIME],
  date: [/^(boolean|uuid|interval|bytea)$/, NUMBER, /^time/],
  time: [/^(boolean|uuid|interval|bytea|date)$/, NUMBER, /^timestamp/],
  datetime: [/^(boolean|uuid|interval|bytea|date)$/, NUMBER, /^time /],
  // JSON has neither, and rows reach such a table as JSON.
  bigint: [/./],
  Date: [/./],
  json: [],
};

/** Why a table that a migration has made cannot hold a projection's rows, and where it may change them. */
export async function checkOwnTable(
  execute: Execute,
  { name, key, layout }: ProjectionTable,
): Promise<{ faults: string[]; doubts: string[] }> {
  const kind = await kindOf(execute, name);
  if (!kind) return { faults: ['There is no such table.'], doubts: [] };
  const columns = new Map((await columnsOf(execute, name)).map((one) => [one.name, one]));
  const [faults, doubts]: [string[], string[]] = [[], []];
  for (const field of layout.fields) {
    const column = columns.get(field.column);
    const fault = column && faultOf(field, column);
    const doubt = column && doubtOf(field, column);
    if (!column) faults.push(`It has no column ${field.column}, for the field ${field.name}.`);
    else if (fault) faults.push(`The column ${column.name} is ${column.type}, ${fault}.`);
    else if (doubt) doubts.push(`The column ${column.name} ${doubt}.`);
  }
  if (!NUMBER.test(columns.get('position')?.type ?? ''))
    faults.push('It has no column position of the type bigint.');
  for (const { name: other, notNull, hasDefault } of columns.values()) {
    if (notNull && !hasDefault && other !== 'position' && !layout.columns.includes(other))
      doubts.push(`The column ${other} is not null, and has no field and no default.`);
  }
  const isKey = ({ unique, keys }: { unique: boolean; keys: readonly string[] }) =>
    unique && (keys.length === 0 || keys.join() === key);
  if (kind !== 'v' && columns.has(key) && !(await indexesOf(execute, name)).some(isKey))
    faults.push(`The column ${key} is not its primary key.`);
  return { faults, doubts };
}

function faultOf({ name, kind, isArray, core }: Field, { type }: FoundColumn): string | undefined {
  if (kind === 'bigint' || kind === 'Date')
    return `but ${name} is a ${kind}, which needs z.codec or a derived table`;
  if (/^jsonb?$/.test(type)) return undefined;
  const schema = encodedOf(core);
  const fault = `which cannot give back the values of ${name}`;
  if (/^(object|record)$/.test(schema.type)) return fault;
  if (
    kind === 'json'
      ? schema.type === 'array' && !type.endsWith('[]')
      : isArray !== type.endsWith('[]')
  )
    return fault;
  if (UNFIT[kind].some((pattern) => pattern.test(type.replace('[]', '')))) return fault;
  const hasOffsets = (schema.def as { offset?: boolean }).offset === true;
  return hasOffsets && type.startsWith('timestamp without')
    ? `which drops the offsets of ${name}. Make it timestamptz`
    : undefined;
}

// These work for as long as the values that the field allows do not all occur.
function doubtOf(field: Field, { type, notNull }: FoundColumn): string | undefined {
  const { name, kind, nullable, optional } = field;
  if (notNull && (nullable || optional)) return `is not null, but ${name} may have no value`;
  if (kind === 'number' && WHOLE.test(type)) return `is ${type}, but ${name} may be a fraction`;
  return type === 'real' ? `is real, which keeps only six digits of ${name}` : undefined;
}
