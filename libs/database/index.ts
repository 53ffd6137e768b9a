export { Database } from './database.ts';
export { startEmbeddedPostgres, type EmbeddedPostgres } from './embedded/index.ts';
export { isBadData, isOutage } from './errors.ts';
export { kyselyOver, type Db } from './kysely.ts';
export { migrate, type Migration, type MigrationReport, type MigrationSet } from './migrations.ts';
export type { DatabaseOptions } from './options.ts';
export type { Execute } from './transaction.ts';
