import { FrameworkError } from '../errors/framework-error.ts';
import { limits } from '../limits.ts';

/** Tags as code writes them: `{ account: id }`. A list gives several tags of one key. */
export type Tags = Readonly<Record<string, string | readonly string[] | undefined>>;

/** Whether text can be an index key in Postgres: no control character, no half of a pair. */
export function isPlainText(text: string): boolean {
  return !/[\p{Cc}\p{Cs}]/u.test(text);
}

/** Starts the value that `hashed` gives. No other tag can have it, and the store replaces the value. */
export const HASH_MARK = '\u0001';

const HASHED = new RegExp(`^[^:\\p{Cc}\\p{Cs}]+:${HASH_MARK}[\\w-]{43}$`, 'u');

/** Whether a tag's value is from `hashed`, and has yet to get the store's key. */
export function isHashedTag(tag: string): boolean {
  return tag.includes(HASH_MARK) && HASHED.test(tag);
}

/** One tag as the store keeps it: `key:value`. */
export function tagOf(key: string, value: string): string {
  const tag = `${key}:${value}`;
  if (typeof value !== 'string' || key === '' || key.includes(':')) {
    throw new FrameworkError(
      'invalid-definition',
      `The tag ${JSON.stringify(key)} needs a key without a colon, and text for a value.`,
    );
  }
  if (tag.length > limits.tagLength) {
    const message = `The ${key} tag has ${tag.length} characters; the limit is ${limits.tagLength}.`;
    throw new FrameworkError('too-large', message);
  }
  if (!isPlainText(tag) && !isHashedTag(tag)) {
    const message = `The ${key} tag holds a control character or half of a Unicode pair.`;
    throw new FrameworkError('invalid-request', message);
  }
  return tag;
}

/** Tags as the store keeps them, each once. */
export function listTags(tags: Tags): string[] {
  const list: string[] = [];
  for (const key in tags) {
    const given = tags[key];
    if (given === undefined) continue;
    for (const value of Array.isArray(given) ? (given as string[]) : [given as string]) {
      const tag = tagOf(key, value);
      if (!list.includes(tag)) list.push(tag);
    }
  }
  return list;
}
