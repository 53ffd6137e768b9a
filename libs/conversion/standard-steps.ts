import {
  coercedAsText,
  encode,
  FrameworkError,
  inputErrorsOf,
  invalidInput,
} from '#messaging/internal';
import type { z } from 'zod';
import type { ConversionStep } from './step.ts';

const utf8 = new TextDecoder('utf-8', { fatal: true });

function valid<T>(outcome: z.ZodSafeParseResult<T>): T {
  if (outcome.success) return outcome.data;
  throw invalidInput(inputErrorsOf(outcome.error), 'The payload', 'conversion-failed');
}

// JSON.stringify would quietly turn each of these into something else.
function findNonJson(value: unknown): string | undefined {
  if (value === null || typeof value === 'string' || typeof value === 'boolean') return undefined;
  if (typeof value === 'number') return Number.isFinite(value) ? undefined : String(value);
  if (typeof value !== 'object') return `a value of type ${typeof value}`;
  const isList = Array.isArray(value);
  const prototype: unknown = Object.getPrototypeOf(value);
  if (!isList && prototype !== Object.prototype && prototype !== null) {
    return `a ${value.constructor.name}`;
  }
  for (const item of isList ? (value as unknown[]) : Object.values(value)) {
    const found = item === undefined && !isList ? undefined : findNonJson(item);
    if (found) return found;
  }
  return undefined;
}

function toJson(payload: unknown, schema: z.ZodType): unknown {
  const json = valid(encode(coercedAsText(schema), payload));
  const found = json === undefined ? undefined : findNonJson(json);
  if (!found) return json;
  throw new FrameworkError(
    'conversion-failed',
    `The payload holds ${found}, which JSON cannot keep. Describe that field with z.codec.`,
  );
}

/** bytes ⇄ text ⇄ json ⇄ payload. No payload at all is the empty text. */
export const standardSteps: readonly ConversionStep[] = [
  { from: 'bytes', to: 'text', convert: (bytes: Uint8Array) => utf8.decode(bytes) },
  { from: 'text', to: 'bytes', convert: (text: string) => Buffer.from(text) },
  {
    from: 'text',
    to: 'json',
    convert: (text: string): unknown => (text === '' ? undefined : JSON.parse(text)),
  },
  {
    from: 'json',
    to: 'text',
    convert: (json: unknown) => (json === undefined ? '' : JSON.stringify(json)),
  },
  { from: 'json', to: 'payload', convert: (json, schema) => valid(schema.safeParse(json)) },
  { from: 'payload', to: 'json', convert: toJson },
];
