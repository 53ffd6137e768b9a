import { deepStrictEqual } from 'node:assert';
import type { Message } from '#messaging';

/** A message as a test sees it: without its id, time and metadata, which differ on every run. */
export function contentOf({ name, payload }: Message): object {
  return { [name]: payload };
}

/** Fails with a diff unless the two are equal. A field that is undefined counts as absent. */
export function assertSame(what: string, actual: unknown, expected: unknown): void {
  deepStrictEqual({ [what]: tidy(actual) }, { [what]: tidy(expected) });
}

function tidy(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(tidy);
  const isPlain = typeof value === 'object' && value?.constructor === Object;
  if (!isPlain) return hasToJson(value) ? { [value.constructor.name]: value.toJSON() } : value;
  const entries = Object.entries(value).filter(([, field]) => field !== undefined);
  return Object.fromEntries(entries.map(([key, field]) => [key, tidy(field)]));
}

// A value such as a decimal may keep its digits in private fields, which no comparison sees.
function hasToJson(value: unknown): value is { toJSON(): unknown } {
  return value instanceof Object && 'toJSON' in value && !(value instanceof Date);
}
