// The stored form of a snapshot, which is encrypted whole: a fold may have put personal data in any field.
import { createHash } from 'node:crypto';
import { SEALED, type Vault } from '#event-store/internal';
import type { UnitOfWork } from '#messaging';
import { keyAmong, readWhole } from './document.ts';
import { encrypt } from './keys/cipher.ts';
import { firstOf, type SubjectKey, type SubjectKeys } from './keys/subject-keys.ts';

/** A state with the data of more subjects than this gets no snapshot. */
const MOST_SUBJECTS = 1000;

interface Whole {
  readonly [SEALED]: {
    readonly keys: readonly [subject: string, id: string][];
    readonly data: string;
  };
}

/** Gives nothing if there are too many subjects, or one has been erased. */
export async function sealWhole(
  store: SubjectKeys,
  text: string,
  subjects: readonly string[],
): Promise<string | undefined> {
  if (subjects.length > MOST_SUBJECTS) return undefined;
  const found = await store.of(subjects);
  const keys = subjects.flatMap((subject) => firstOf(found.get(subject)) ?? []);
  if (keys.length < subjects.length) return undefined;
  const names = keys.map(({ id }, at): [string, string] => [subjects[at] as string, id]);
  const data = encrypt(jointKey(keys), Buffer.from(text), JSON.stringify(names)).toString(
    'base64url',
  );
  return JSON.stringify({ [SEALED]: { keys: names, data } } satisfies Whole);
}

/** Gives nothing if one of its subjects has been erased. */
export async function openWhole(
  store: SubjectKeys,
  text: string,
  unit?: UnitOfWork,
): ReturnType<Vault['openWhole']> {
  const { keys: names, data } = (JSON.parse(text) as Whole)[SEALED];
  const subjects = names.map(([subject]) => subject);
  const found = await store.of(subjects, unit);
  const keys: SubjectKey[] = [];
  for (const [subject, id] of names) {
    const own = found.get(subject) ?? [];
    if (own === 'erased') return undefined;
    keys.push(keyAmong(own, id, subject));
  }
  return { text: readWhole(jointKey(keys), data, JSON.stringify(names)), subjects };
}

/** A key that is gone as soon as any of these is. */
function jointKey(keys: readonly SubjectKey[]): Buffer {
  return keys.reduce((hash, key) => hash.update(key.bytes()), createHash('sha256')).digest();
}
