// For the other libs only. What this adds to the public exports may change in any release.
export * from './index.ts';
export { batchedReads } from './batched-reads.ts';
export { Database } from './database.ts';
export { checkServer } from './check-server.ts';
export { findEmbeddedPostgres } from './embedded/index.ts';
export {
  isBadData,
  isLockTimeout,
  isOutage,
  isSlowStatement,
  isStatementError,
  outage,
  ShareUsedUp,
  sqlStateOf,
} from './errors.ts';
export { checkGrants, type Need } from './grants.ts';
export { BY_INDEX, counted, groupsIn, MOST_COUNTED, roughCount, sizeOf } from './groups.ts';
export { lookUp, type Lookup } from './keyed-reads.ts';
export { kyselyOver } from './kysely.ts';
export { LOCK_TIMEOUT_MS } from './migrations/lock-waits.ts';
export {
  changeSchema,
  compareMigrations,
  migrate,
  type MigrationReport,
} from './migrations/migrate.ts';
export type { DatabaseOptions } from './options.ts';
export { pagesAfter, readPage, readPages, type Page } from './pages.ts';
export type { Execute } from './transaction.ts';
export { openSession } from './session.ts';
