// For the other libs only. What this adds to the public exports may change in any release.
export * from './index.ts';
export { Erasures } from './erasure.ts';
export { masterKeysOf } from './keys/master-key.ts';
export type { PersonalData } from './personal-data.ts';
export { checkReaders } from './readers.ts';
export { SubjectExport } from './subject-export.ts';
export { KeyVault } from './vault.ts';
