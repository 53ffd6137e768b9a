import type { MigrationSet } from '#database';
import { readModels } from './001-read-models.ts';
import { derivedSummaries } from './002-derived-summaries.ts';

export type { BankTables } from './tables.ts';

export const bankMigrations: MigrationSet = {
  name: 'bank',
  migrations: [readModels, derivedSummaries],
};
