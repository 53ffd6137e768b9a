import { hash } from 'node:crypto';
import type { z } from 'zod';
import { FrameworkError } from '../errors/framework-error.ts';
import { HASH_MARK, isHashedTag, isPlainText, tagOf } from '../messages/tags.ts';
import { personalFieldsOf, withoutFields, type PersonalField } from './marks.ts';

/** With the key of its tag, a subject's id must fit in a tag. */
const LONGEST_SUBJECT = 200;

/**
 * A tag's value that stands for a personal one. The store keeps a keyed hash of it, so a decision can
 * find the events that have had a value. Make values that count as one alike first, as by lower case.
 */
export function hashed(value: string): string;
export function hashed(value: string | null | undefined): string | undefined;
export function hashed(value: string | null | undefined): string | undefined {
  return value === null || value === undefined
    ? undefined
    : HASH_MARK + hash('sha256', value, 'base64url');
}

/** The tag that the store adds to each event with a subject's personal data. */
export function subjectTag(subject: string): string {
  return tagOf('myelin.subject', subject);
}

/** Whether text can be a subject's id. */
export function isSubject(text: string): boolean {
  return text !== '' && text.length <= LONGEST_SUBJECT && isPlainText(text);
}

/** The id of a field's subject, as text. Throws if it cannot be one. */
export function subjectOf({ path, subjectPath, subject }: PersonalField): string {
  const id = typeof subject === 'number' || typeof subject === 'bigint' ? String(subject) : subject;
  if (typeof id === 'string' && isSubject(id)) return id;
  throw new FrameworkError(
    'invalid-request',
    `${path.join('.')} is personal, so ${subjectPath.join('.')} must say whose it is, in 1 to ${LONGEST_SUBJECT} characters with no control character.`,
  );
}

/** Throws if a plain tag of this payload would be another, or gone, once its personal data is erased. */
export function checkPlainTags<Payload>(
  name: string,
  schema: z.ZodType,
  payload: Payload,
  tagsOf: (payload: Payload) => readonly string[],
): void {
  const fields = personalFieldsOf(schema, payload);
  if (fields.length === 0) return;
  const plain = tagsOf(payload);
  let erased: readonly string[];
  try {
    erased = tagsOf(withoutFields(payload, fields));
  } catch (cause) {
    const message = `A tag of ${name} is made from personal data, and fails once that is null. Wrap its value in hashed(), and allow for null.`;
    throw new FrameworkError('invalid-definition', message, { cause });
  }
  const telling = plain.find((tag) => !isHashedTag(tag) && !erased.includes(tag));
  if (telling === undefined) return;
  throw new FrameworkError(
    'invalid-definition',
    `The tag ${telling.slice(0, telling.indexOf(':'))} of ${name} is made from personal data, and a tag can never be erased. Wrap its value in hashed().`,
  );
}
