export type { Database } from './database.ts';
export { startEmbeddedPostgres, type EmbeddedPostgres } from './embedded/index.ts';
export type { Db } from './kysely.ts';
export type { Migration, MigrationSet } from './migrations/migration.ts';
