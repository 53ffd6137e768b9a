// The stored form of JSON with personal data. README.md has an example.
import { SEALED, type Opened } from '#event-store/internal';
import { subjectOf, withoutFields, type Path, type PersonalField } from '#messaging/internal';
import { decrypt, encrypt } from './keys/cipher.ts';
import type { Keys, SubjectKey } from './keys/subject-keys.ts';

/** The encrypted fields of one subject. Its id is read from the document, and so cannot be swapped. */
type Entry = readonly [
  subjectPath: Path,
  keyId: string,
  paths: readonly Path[],
  ciphertext: string,
];

/** A stored document that has been parsed, and has yet to be decrypted. */
export interface Parsed {
  readonly json: unknown;
  readonly entries: readonly { readonly entry: Entry; readonly subject: string }[];
}

/** A list has no place for the entries, so it is stored under this key beside them. */
const LIST = '$list';

type Holder = Record<string | number, unknown>;

/** The text to store. The fields of a subject who has no key here, having been erased, are just null. */
export function sealDocument(
  json: unknown,
  fields: readonly PersonalField[],
  keyOf: (subject: string) => SubjectKey | undefined,
): string {
  const groups = new Map<string, PersonalField[]>();
  for (const field of fields) {
    const place = JSON.stringify(field.subjectPath);
    if (!groups.get(place)?.push(field)) groups.set(place, [field]);
  }
  const entries = [...groups.values()].flatMap((group): Entry[] => {
    const first = group[0] as PersonalField;
    const key = keyOf(subjectOf(first));
    if (!key) return [];
    const paths = group.map(({ path }) => path);
    const plain = Buffer.from(JSON.stringify(group.map(({ value }) => value)));
    const ciphertext = encrypt(key.bytes(), plain, contextOf(subjectOf(first), paths));
    return [[first.subjectPath, key.id, paths, ciphertext.toString('base64url')]];
  });
  const rest = withoutFields(json, fields);
  if (entries.length === 0) return JSON.stringify(rest);
  return JSON.stringify({
    [SEALED]: entries,
    ...(Array.isArray(rest) ? { [LIST]: rest } : (rest as object)),
  });
}

/** Throws if it does not have the form that `sealDocument` gives. */
export function parseDocument(text: string): Parsed {
  const { [SEALED]: given, ...rest } = JSON.parse(text) as Holder;
  const entries = given as readonly Entry[];
  const json = typeof (entries[0] as Entry)[0][0] === 'number' ? rest[LIST] : rest;
  return {
    json,
    entries: entries.map((entry) => {
      const [subjectPath] = entry;
      const subject = subjectPath.reduce((holder, key) => (holder as Holder)[key], json);
      return { entry, subject: subjectOf({ path: [], value: null, subjectPath, subject }) };
    }),
  };
}

/** Puts the values back in their places. Only a subject who is known to be erased is left at null. */
export function openDocument({ json, entries }: Parsed, keysOf: (subject: string) => Keys): Opened {
  const parts: Opened['parts'][number][] = [];
  for (const { entry, subject } of entries) {
    const [, keyId, paths, ciphertext] = entry;
    const keys = keysOf(subject);
    if (keys === 'erased') continue;
    const key = keyAmong(keys, keyId, subject).bytes();
    const values = JSON.parse(readWhole(key, ciphertext, contextOf(subject, paths))) as unknown[];
    paths.forEach((path, at) => {
      const holder = path.slice(0, -1).reduce((inner, step) => (inner as Holder)[step], json);
      (holder as Holder)[path.at(-1) as string] = values[at];
    });
    parts.push({ subject, paths, values });
  }
  return { json, parts };
}

export function keyAmong(keys: readonly SubjectKey[], id: string, subject: string): SubjectKey {
  const key = keys.find((one) => one.id === id);
  if (key) return key;
  throw new Error(
    `The key ${id} of the subject ${subject} is not in myelin_subject_keys, and the subject has not been erased.`,
  );
}

export function readWhole(key: Uint8Array, ciphertext: string, context: string): string {
  try {
    return decrypt(key, Buffer.from(ciphertext, 'base64url'), context).toString();
  } catch {
    throw new Error('Its encrypted personal data is damaged.');
  }
}

function contextOf(subject: string, paths: readonly Path[]): string {
  return JSON.stringify([subject, paths]);
}
