import { createHmac } from 'node:crypto';
import { decrypt, encrypt } from './cipher.ts';

/** A key that is kept outside the database, as in a key service. A node calls it once or twice, at start. */
export interface MasterKey {
  /** Stored, to tell which master key is needed. Another key needs another id. */
  readonly id: string;
  wrap(key: Uint8Array): Promise<Uint8Array>;
  unwrap(wrapped: Uint8Array): Promise<Uint8Array>;
}

/** What stands in where there is no master key. The database then has all that it takes to decrypt. */
export const noMasterKey: MasterKey = {
  id: 'none',
  wrap: (key) => Promise.resolve(key),
  unwrap: (wrapped) => Promise.resolve(wrapped),
};

/** The master keys of a service: its own, and then those of the setting. The first is the one to use. */
export function masterKeysOf(
  own: readonly MasterKey[],
  given: readonly string[] = [],
): MasterKey[] {
  const all = [
    ...own,
    ...given.map((text) => (text === noMasterKey.id ? noMasterKey : localKey(text))),
  ];
  return all.length > 0 ? all : [noMasterKey];
}

function localKey(hex: string): MasterKey {
  const master = Buffer.from(hex, 'hex');
  const id = createHmac('sha256', master).update('id').digest('hex').slice(0, 12);
  return {
    id,
    wrap: (key) => Promise.resolve(encrypt(master, key, id)),
    unwrap: (wrapped) => Promise.resolve(decrypt(master, wrapped, id)),
  };
}
