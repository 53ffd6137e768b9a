// The values of a row that their columns would change, such as a time with an offset, are kept a second
// time, as JSON text. A value that JSON has no form for is a list that starts with a tag, and so is
// every array. Stored rows depend on this format.
import { FrameworkError } from '#messaging';
import { isPlainObject } from './column-types.ts';

type Values = Record<string, unknown>;

export function writeExactly(values: Values): string {
  return JSON.stringify(tagged(values));
}

export function readExactly(text: string): Values {
  return untagged(JSON.parse(text)) as Values;
}

function tagged(value: unknown): unknown {
  if (value === undefined) return ['absent'];
  if (typeof value === 'bigint') return ['bigint', String(value)];
  if (Object.is(value, -0)) return ['-0'];
  if (value instanceof Date) return ['Date', value.getTime()];
  if (Array.isArray(value)) return ['array', value.map(tagged)];
  if (isPlainObject(value)) return mapValues(value, tagged);
  if (typeof value !== 'object' || value === null) return value;
  const message = `The row holds a ${value.constructor.name}, which no column can keep. Describe that field with z.codec.`;
  throw new FrameworkError('conversion-failed', message);
}

function untagged(value: unknown): unknown {
  if (!Array.isArray(value)) return isPlainObject(value) ? mapValues(value, untagged) : value;
  const [tag, content] = value as [string, never];
  if (tag === 'array') return (content as unknown[]).map(untagged);
  if (tag === 'bigint') return BigInt(content);
  if (tag === 'Date') return new Date(content);
  return tag === '-0' ? -0 : undefined;
}

function mapValues(object: object, change: (value: unknown) => unknown): Values {
  return Object.fromEntries(Object.entries(object).map(([key, one]) => [key, change(one)]));
}
