import { Rejection } from '../errors/rejection.ts';
import type { MessageType } from '../messages/definition.ts';
import type { Message } from '../messages/message.ts';
import { defineResource } from '../unit-of-work/resource.ts';
import { hasPersonalData, personalFieldsOf } from './marks.ts';

// An error is logged, traced and stored with dead letters, where nothing can erase it. Messages often
// quote the data that caused them, so the personal values that were at hand are taken out first.

/** What stands in for a personal value. */
export const CONCEALED = '[personal]';

/** A shorter value would be found in almost any text. */
const SHORTEST = 3;
const DEEPEST = 6;

/** The personal values that a unit of work has decrypted. */
export const valuesSeen = defineResource<unknown[]>('personal values');

/** The personal values of each payload that has been read from the store with some. */
export const valuesInPayload = new WeakMap<object, readonly unknown[]>();

/** The personal values in a message. */
export function personalValuesOf(message: Message & { type?: MessageType }): readonly unknown[] {
  const { type, payload } = message;
  if (!type) return valuesInPayload.get(payload as object) ?? [];
  return hasPersonalData(type.schema)
    ? personalFieldsOf(type.schema, payload).map(({ value }) => value)
    : [];
}

/** Takes these values, in any letter case, out of an error's texts and causes. It changes the error. */
export function conceal(error: unknown, values: readonly unknown[]): void {
  // A rejection is an answer for the caller, and is not logged.
  if (values.length === 0 || error instanceof Rejection) return;
  const texts = [...new Set(values.flatMap(textsIn))].sort((a, b) => b.length - a.length);
  const cleaned = (text: string) => {
    const lower = text.toLowerCase();
    const quoted = texts.filter((one) => lower.includes(one.toLowerCase()));
    return quoted.reduce((rest, one) => without(rest, one), text);
  };
  const clean = (holder: unknown, depth: number): void => {
    if (typeof holder !== 'object' || holder === null || depth > DEEPEST) return;
    const isData = Array.isArray(holder) || Object.getPrototypeOf(holder) === Object.prototype;
    if (!isData && !(holder instanceof Error)) return;
    for (const key of Object.getOwnPropertyNames(holder)) {
      const value: unknown = Reflect.get(holder, key);
      if (typeof value !== 'string') clean(value, depth + 1);
      // An error's code is left as it is, since programs branch on it.
      else if (key !== 'code' && key !== 'reason') Reflect.set(holder, key, cleaned(value));
    }
  };
  clean(error, 0);
}

function without(text: string, value: string): string {
  // A pattern has a limit to its length.
  if (value.length > 1000) return CONCEALED;
  return text.replace(new RegExp(value.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'), 'gi'), CONCEALED);
}

/** The forms in which a value may be quoted. */
function textsIn(value: unknown): string[] {
  if (value instanceof Date) return [value.toISOString()];
  if (typeof value === 'object') return Object.values(value ?? {}).flatMap(textsIn);
  const text =
    typeof value === 'string' || typeof value === 'number' || typeof value === 'bigint'
      ? String(value)
      : '';
  if (text.length < SHORTEST) return [];
  return [
    text,
    JSON.stringify(text).slice(1, -1),
    new URLSearchParams({ '': text }).toString().slice(1),
  ];
}
