import type { Erasures } from './erasure.ts';
import type { SubjectExport } from './subject-export.ts';
import type { KeyVault } from './vault.ts';

/** What a service has that marks personal data. */
export interface PersonalData {
  readonly vault: KeyVault;
  readonly erasures: Erasures;
  readonly subjects: SubjectExport;
}
