import type { NewEvent, UnitOfWork } from '#messaging';
import { FrameworkError, type Path } from '#messaging/internal';
import type { z } from 'zod';

/** The key under which a stored document has its encrypted fields. Those are null in their own places. */
export const SEALED = '$personal';

const QUOTED = `"${SEALED}"`;

/** A stored document with its personal data decrypted. What has been erased stays null. */
export interface Opened {
  readonly json: unknown;
  /** What was decrypted, by subject. An erased subject has no entry. */
  readonly parts: readonly {
    readonly subject: string;
    readonly paths: readonly Path[];
    readonly values: readonly unknown[];
  }[];
}

/** A subject's key that is stored by the append which first needs it. */
export interface NewKey {
  readonly subject: string;
  readonly id: string;
  readonly wrapping_key: number;
  /** Base64. */
  readonly wrapped: string;
}

/** An event whose personal data is encrypted, or null for a subject who has been erased. */
export interface SealedEvent extends NewEvent {
  /** The text to store. */
  readonly sealed?: string;
}

/** JSON text to be stored, with its schema. */
export interface Document {
  readonly text: string;
  readonly schema: z.ZodType;
}

/**
 * Encrypts and decrypts personal data. Everything that stores a payload or a state goes through it.
 * It does no I/O for a document that has none.
 */
export interface Vault {
  /** The texts to store. A key that this makes commits with the unit. */
  seal(documents: readonly Document[], unit: UnitOfWork): Promise<string[]>;
  sealEvents(events: readonly NewEvent[], unit: UnitOfWork): Promise<SealedEvent[]>;
  /** Encrypts all of a text, so that it is gone as soon as any of these subjects is erased. */
  sealWhole(text: string, subjects: readonly string[]): Promise<string | undefined>;
  /** An `Error` stands for one that is damaged. It throws if the keys cannot be had. */
  openAll(texts: readonly string[], unit?: UnitOfWork): Promise<(Opened | Error)[]>;
  /** Gives nothing if one of the subjects has been erased. */
  openWhole(
    text: string,
    unit?: UnitOfWork,
  ): Promise<{ text: string; subjects: string[] } | undefined>;
  /** Throws `deleted` if a payload has personal data of a subject who has been erased. */
  refuseErased(schema: z.ZodType, payload: unknown, unit: UnitOfWork): Promise<void>;
  /** A tag from `hashed`, as it is stored. */
  keyed(tag: string): string;
}

/** Whether stored JSON has encrypted fields. Text that merely mentions their key has not. */
export function isSealed(text: string | Uint8Array): text is string {
  if (typeof text !== 'string' || !text.includes(QUOTED)) return false;
  if (text.startsWith(`{${QUOTED}:`)) return true;
  try {
    return Object.hasOwn(Object(JSON.parse(text)) as object, SEALED);
  } catch {
    return false;
  }
}

/** Refuses JSON that would be taken for a sealed document when it is read. */
export function checkUnsealed(text: string | Uint8Array): void {
  if (isSealed(text))
    throw new FrameworkError('invalid-request', `The field name ${SEALED} is reserved.`);
}

/** Stored JSON texts with their personal data decrypted. Throws for one that is damaged. */
export async function openTexts(
  vault: Vault,
  texts: readonly string[],
  unit?: UnitOfWork,
): Promise<string[]> {
  const sealed = [...new Set(texts.filter((text) => isSealed(text)))];
  if (sealed.length === 0) return [...texts];
  const opened = new Map((await vault.openAll(sealed, unit)).map((one, at) => [sealed[at], one]));
  return texts.map((text) => {
    const one = opened.get(text);
    if (one instanceof Error) throw one;
    return one ? JSON.stringify(one.json) : text;
  });
}

/** The same for one. */
export async function openText(vault: Vault, text: string, unit?: UnitOfWork): Promise<string> {
  return (await openTexts(vault, [text], unit))[0] as string;
}

function refuse(): never {
  throw new FrameworkError('invalid-definition', 'This store has no keys for personal data.');
}

/** For a store that only moves records, as an export does. */
export const noVault: Vault = {
  seal: refuse,
  sealEvents: refuse,
  sealWhole: refuse,
  openAll: refuse,
  openWhole: refuse,
  refuseErased: refuse,
  keyed: refuse,
};
