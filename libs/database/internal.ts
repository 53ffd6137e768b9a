// For the other libs only. What this adds to the public exports may change in any release.
export * from './index.ts';
export { Database } from './database.ts';
export { ifOutage, isBadData, isOutage, outage } from './errors.ts';
export { kyselyOver } from './kysely.ts';
export { migrate, type MigrationReport } from './migrations.ts';
export type { DatabaseOptions } from './options.ts';
export type { Execute } from './transaction.ts';
