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
  if (!isPlain) return value;
  const entries = Object.entries(value).filter(([, field]) => field !== undefined);
  return Object.fromEntries(entries.map(([key, field]) => [key, tidy(field)]));
}
