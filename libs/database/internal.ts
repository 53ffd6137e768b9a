// For the other libs only. What this adds to the public exports may change in any release.
export * from './index.ts';
export { batchedReads } from './batched-reads.ts';
export { Database } from './database.ts';
export { checkServer } from './check-server.ts';
export { findEmbeddedPostgres } from './embedded/index.ts';
export {
  ifOutage,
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
export type { KeyedRow, Lookup } from './keyed-reads.ts';
export { kyselyOver } from './kysely.ts';
export { LOCK_TIMEOUT_MS } from './migrations/lock-waits.ts';
export {
  changeSchema,
  compareMigrations,
  migrate,
  type MigrationReport,
} from './migrations/migrate.ts';
export type { DatabaseOptions } from './options.ts';
export type { Execute } from './transaction.ts';
export { openSession } from './session.ts';
