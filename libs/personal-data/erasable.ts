import { FrameworkError, subjectOf, withoutFields, type PersonalField } from '#messaging/internal';
import type { z } from 'zod';

/** With more subjects than this, only the erasure of all together is tried. */
const MOST_TRIED_ALONE = 8;

/** Throws if JSON that fits its schema would no longer do so after an erasure, and so could never be read again. */
export function checkErasable(
  owner: string,
  schema: z.ZodType,
  json: unknown,
  fields: readonly PersonalField[],
): void {
  if (fields.length === 0) return;
  const subjects = [...new Set(fields.map(subjectOf))];
  const alone = subjects.length > 1 && subjects.length <= MOST_TRIED_ALONE ? subjects : [];
  const erasures = [
    fields,
    ...alone.map((one) => fields.filter((field) => subjectOf(field) === one)),
  ];
  const breaking = erasures.find((erased) => !fits(schema, withoutFields(json, erased)));
  if (!breaking || !fits(schema, json)) return;
  const names = breaking.slice(0, 5).map(({ path }) => path.join('.'));
  throw new FrameworkError(
    'invalid-definition',
    `${owner} could not be read after an erasure: its schema refuses null for ${names.join(', ')}. Only a command that is never scheduled can have such a rule.`,
  );
}

function fits(schema: z.ZodType, json: unknown): boolean {
  try {
    return schema.safeParse(json).success;
  } catch {
    return false;
  }
}
