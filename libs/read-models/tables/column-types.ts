import type { Kind } from './field.ts';

/** How one kind of value is kept in a derived table. */
export interface ColumnType {
  /** As Postgres's `format_type` spells it. */
  readonly sql: string;
  /** The nearest value that the column can hold, as JSON. */
  readonly write: (value: never) => unknown;
  /** Makes a value of the column's text. Without it, the driver's own value will do. */
  readonly parse?: (text: string) => unknown;
  /** Makes a value of the driver's own. */
  readonly convert?: (value: never) => unknown;
  /** Whether the column gives this value back just as it is. */
  readonly keeps: (value: never) => boolean;
}

const UNSTORABLE = /[\0\p{Cs}]/gu;
const NUMERIC = /^-?\d{1,1000}(\.\d{1,1000})?$/;
/** A number as Postgres would print it. */
const DIGITS = /^(?!-0(\.0+)?$)-?(0|[1-9]\d{0,999})(\.\d{1,1000})?$/;

const same = (value: unknown): unknown => value;
const isStorable = (text: string): boolean => text.search(UNSTORABLE) < 0;
const storable = (text: string): string => text.replace(UNSTORABLE, '\uFFFD');
const isNotMinusZero = (value: number): boolean => !Object.is(value, -0);

// Postgres has no year 0, and writes earlier ones in another way.
function instantOf(date: Date): string {
  const year = date.getUTCFullYear();
  return year < 1 ? '-infinity' : year > 9999 ? 'infinity' : date.toISOString();
}

// A time with no offset is taken as UTC, so that the column is the same in any time zone.
const dateOf = (text: string) => new Date(/(Z|[+-]\d\d:\d\d)$/.test(text) ? text : `${text}Z`);

const timestamptz = 'timestamp with time zone';

export const columnTypes: Record<Kind, ColumnType> = {
  boolean: { sql: 'boolean', write: same, keeps: () => true },
  integer: { sql: 'bigint', write: same, parse: Number, keeps: isNotMinusZero },
  number: { sql: 'numeric', write: same, parse: Number, keeps: isNotMinusZero },
  bigint: { sql: 'numeric', write: String, parse: BigInt, keeps: () => true },
  digits: {
    sql: 'numeric',
    write: (text: string) => (NUMERIC.test(text) ? text : 'NaN'),
    parse: same,
    keeps: (text: string) => DIGITS.test(text),
  },
  text: { sql: 'text', write: storable, keeps: isStorable },
  uuid: { sql: 'uuid', write: same, parse: same, keeps: (id: string) => id === id.toLowerCase() },
  date: {
    sql: 'date',
    write: (day: string) => (day.startsWith('0000') ? '-infinity' : day),
    parse: same,
    keeps: (day: string) => !day.startsWith('0000'),
  },
  time: {
    sql: 'time without time zone',
    // Postgres rounds to microseconds, which would make 23:59:59.9999999 into 24:00.
    write: (time: string) => time.slice(0, 15),
    parse: same,
    keeps: (time: string) => time.length === 8,
  },
  datetime: {
    sql: timestamptz,
    write: (text: string) => instantOf(dateOf(text)),
    convert: (date: Date) => date.toISOString(),
    keeps: (text: string) => instantOf(dateOf(text)) === text,
  },
  Date: {
    sql: timestamptz,
    write: instantOf,
    keeps: (date: Date) => !instantOf(date).endsWith('infinity'),
  },
  json: { sql: 'jsonb', write: nearestJson, keeps: isJson },
};

function isJson(value: unknown): boolean {
  if (typeof value === 'string') return isStorable(value);
  if (typeof value === 'number') return isNotMinusZero(value);
  if (typeof value === 'bigint' || value === undefined) return false;
  if (typeof value !== 'object' || value === null) return true;
  if (Array.isArray(value)) return value.every(isJson);
  const isEntry = ([key, one]: [string, unknown]) =>
    isStorable(key) && (one === undefined || isJson(one));
  return isPlainObject(value) && Object.entries(value).every(isEntry);
}

function nearestJson(value: unknown): unknown {
  if (typeof value === 'string') return storable(value);
  if (typeof value === 'bigint') return String(value);
  if (Array.isArray(value)) return value.map(nearestJson);
  if (!isPlainObject(value)) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, one]) => [storable(key), nearestJson(one)]),
  );
}

export function isPlainObject(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null;
}
